"""From the bytes of a study file to expressions, built through the public API."""
