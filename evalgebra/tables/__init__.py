"""Readers, and tallies on each engine. The only floor that sees rows; it draws no noise."""
