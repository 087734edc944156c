"""Warnings, errors and advice about a table. Nothing here changes a tally."""
