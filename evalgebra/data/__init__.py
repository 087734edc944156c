"""Datasets, slices, columns and their overlap, as symbols. Nothing here holds a row."""
