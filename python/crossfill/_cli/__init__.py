"""This package is the crossfill command."""
