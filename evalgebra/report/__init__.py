"""Plots and pages, drawn from released values only."""
