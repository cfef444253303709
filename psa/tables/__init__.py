"""Reading files, IDs, values to words and back, and the share file."""
