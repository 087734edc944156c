"""How one raw value of a table becomes a number, a time, a key or an identifier."""
