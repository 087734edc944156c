"""Nulls, nodes, combinators and families. Nothing here reads data."""
