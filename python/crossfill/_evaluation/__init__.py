"""Rehearses either job on a target that is known."""
