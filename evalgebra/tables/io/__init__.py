"""Readers for files: CSV, Excel, JSON, Parquet, Arrow, SPSS, Stata and SAS.

`file_engine` lists the files and detects each one's format. Polars scans Parquet and Arrow itself.
Every other format has a `Reader`, which finds the wanted columns and yields them, parsed, in
chunks of consecutive rows.

A file's layout is decided by its first bytes, the rows down to the header, and the declared
options. Privacy requires that each row below the header is read on its own: a row can cause an
error for the whole file, but cannot change how another row is read.
"""
