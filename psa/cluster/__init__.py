"""Jobs split into shards, on Dask."""
