"""Numerical tools that know nothing of structures: searches, even samples and statistics."""
