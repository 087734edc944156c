"""From expressions to the tables of a study file."""
