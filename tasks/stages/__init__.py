"""A module for each stage: what it reads, and the call that computes it."""
