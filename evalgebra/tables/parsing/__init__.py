"""How the text or value in one cell of a table becomes a number, a time or a key."""
