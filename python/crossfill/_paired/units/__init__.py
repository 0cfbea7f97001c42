"""Serves a pair whose rows, or whose columns, are in very different units."""
