"""The crossfill command."""
