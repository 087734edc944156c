"""Costs, loss curves, mechanisms, noise and the accountant. Nothing here knows an e-value."""
