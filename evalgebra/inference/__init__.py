"""The ways to turn a family into an answer: estimates, p-values and confidence intervals."""
