"""Formats that hold a matrix as numbers."""
