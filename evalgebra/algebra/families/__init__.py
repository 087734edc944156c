"""One file for each family of e-values."""
