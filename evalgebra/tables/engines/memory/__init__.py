"""Tallies of tables that are already in memory, with NumPy alone."""
