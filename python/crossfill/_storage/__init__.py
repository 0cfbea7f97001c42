"""The ways a source can be stored. The solver and the model see only `Storage`."""
