"""This package reads and writes the formats that hold a matrix as numbers."""
