"""A wearer's life on the wall clock, with no I/O. Both back ends use it."""
