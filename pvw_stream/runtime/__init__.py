"""What every step stands on: chunks, scratch files, the memory budget, DuckDB and the operating system."""
