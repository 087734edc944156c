"""Bets, payoffs and inversion, as pure functions of arrays."""
