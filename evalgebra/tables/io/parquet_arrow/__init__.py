"""Parquet and Arrow files, whose columns have types."""
