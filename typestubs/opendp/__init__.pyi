"""Only what evalgebra calls. In OpenDP itself, calling a measurement returns Any."""
