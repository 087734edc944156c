"""A caller's function is named by a hash of its code, and of what that code reads."""
