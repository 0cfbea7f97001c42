"""This package turns what users bring into storage and labels, aligned and screened."""
