"""Observations, and their reduction to the features that updating compares."""
