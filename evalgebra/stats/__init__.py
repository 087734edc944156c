"""The mathematics, as pure functions of arrays. Nothing here does I/O or draws noise."""
