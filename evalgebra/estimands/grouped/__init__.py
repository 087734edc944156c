"""The nodes behind cells: one tally for a cross-classification, and what is estimated from it."""
