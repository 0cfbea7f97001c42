"""Compares new samples with the atlas: which type each is, and how unlike all of it."""
