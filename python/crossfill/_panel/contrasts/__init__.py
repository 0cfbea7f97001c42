"""Compares groups of new samples, whichever estimator has filled them in."""
