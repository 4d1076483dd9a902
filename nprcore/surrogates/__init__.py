"""Kriging, its first training points, and the learning functions that choose further ones."""
