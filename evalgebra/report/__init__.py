"""Plots and HTML reports, made from released values only."""
