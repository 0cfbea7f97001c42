"""Holds the public functions and classes, with their checks and their docstrings."""
