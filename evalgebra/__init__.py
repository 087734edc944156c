"""Differentially private e-values as typed expressions."""
