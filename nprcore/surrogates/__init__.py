"""Kriging, and the loop that trains it where the answer needs it."""
