"""This package is the paired job, whose target has the source's own samples. Start at `fit`."""
