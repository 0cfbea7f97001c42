"""The model of raw counts: a mean count is a sample's size times a rate."""
