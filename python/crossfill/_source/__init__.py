"""This package finds the features of a source."""
