"""Fills gaps that lie below a detection limit. Start at `fit.py`."""
