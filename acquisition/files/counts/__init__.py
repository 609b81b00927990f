"""Reading a table of counts: the meaning of its columns, their units, its rows, and their sums."""
