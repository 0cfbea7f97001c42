"""The paired job: a target that has the source's own samples. Start at `fit`."""
