"""Files as people save them.

The layout comes from the first bytes, the rows down to the header, and declared options. Below the
header each row is read on its own: another row can make the file an error, but cannot change it.
"""
