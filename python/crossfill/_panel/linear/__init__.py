"""Models new samples linearly, for values on any scale."""
