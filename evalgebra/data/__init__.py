"""Descriptions of datasets, slices and columns, and of how they overlap. None holds any data."""
