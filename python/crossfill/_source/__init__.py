"""Features from a source."""
