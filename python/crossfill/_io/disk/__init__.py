"""Safe access to the disk."""
