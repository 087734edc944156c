"""The evaluator and the monitor, and the one path from data to a released value."""
