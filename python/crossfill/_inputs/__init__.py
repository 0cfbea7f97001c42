"""The edge: the one place that knows what kinds of matrix users bring."""
