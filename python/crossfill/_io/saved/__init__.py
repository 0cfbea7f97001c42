"""This package saves and loads models: the archive, a schema for each job, and the migrations."""
