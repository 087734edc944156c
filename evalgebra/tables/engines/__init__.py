"""Tallies that are computed inside a lazy engine, so that only their integers come back."""
