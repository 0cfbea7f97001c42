"""Text tables, workbooks and Parquet. They know nothing of models."""
