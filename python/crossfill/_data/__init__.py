"""The way in: from what users bring to storage and labels, aligned and screened."""
