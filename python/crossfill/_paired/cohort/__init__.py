"""Compares groups of a paired model's samples. Start at `compare.py`."""
