"""Rehearsals on a target that is known."""
