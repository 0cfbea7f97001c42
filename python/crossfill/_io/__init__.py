"""This package reads and writes files. It is loaded on first use."""
