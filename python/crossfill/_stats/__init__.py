"""This package holds the statistics that both jobs use, and the protocol of a fitted model."""
