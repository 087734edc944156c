"""Finite-sample limits for adjusted means, ratios and least-squares coefficients."""
