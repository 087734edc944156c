"""E-values that call a user's own function."""
