"""This package has a class for each way to store a source. Others see only `Storage`."""
