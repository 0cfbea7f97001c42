"""This package turns a fitted model into numbers: in memory, streamed or lazy."""
