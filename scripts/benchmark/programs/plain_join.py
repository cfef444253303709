"""plain_join.py P1.csv P2.csv OUT.parquet: the join with no privacy, on all cores."""

import sys


class NoPandas:
    """pyarrow imports pandas if it is installed, which would slow the baseline for nothing."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def main(first: str, second: str, out: str) -> None:
    sys.meta_path.insert(0, NoPandas)
    import pyarrow.csv
    import pyarrow.parquet

    tables = pyarrow.csv.read_csv(first), pyarrow.csv.read_csv(second)
    joined = tables[0].join(tables[1], "email", join_type="inner")
    # Like a share file: no IDs, and no time spent on compressing random words.
    pyarrow.parquet.write_table(
        joined.drop_columns("email"), out, compression="none", use_dictionary=False
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
