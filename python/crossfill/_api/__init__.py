"""The public functions and classes: their argument checks and their docstrings."""
