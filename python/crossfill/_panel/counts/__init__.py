"""Models raw counts, each with a mean that is a sample's size times a rate."""
