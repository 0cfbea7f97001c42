"""Reading and writing matrices and models."""
