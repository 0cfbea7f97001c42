"""Estimating the target."""
