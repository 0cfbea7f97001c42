"""This package reads text tables, workbooks and Parquet. It knows nothing of models."""
