"""Reliability on a Kriging that is trained where the answer is in doubt."""
