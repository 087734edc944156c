"""Read tables and compute tallies. Only this layer sees rows, and it draws no noise."""
