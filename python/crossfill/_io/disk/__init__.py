"""This package gives safe access to the disk."""
