"""Costs, loss curves, mechanisms, noise and the accountant. None of them depends on e-values."""
