"""The language of expressions: nodes, nulls, releases, e-values and results. It reads no data."""
