"""Parse a table and run a plan on it, with NumPy, Polars, Dask, DuckDB or Spark."""
