"""Fits new samples that were measured on a panel of the source's genes."""
