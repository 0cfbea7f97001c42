"""Reading and writing files. It is loaded on first use."""
