"""E-values by betting: strategies, payoffs, and their inversion into confidence limits."""
