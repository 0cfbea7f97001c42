"""This package holds what every layer uses: errors, checks, threads, links and linear algebra."""
