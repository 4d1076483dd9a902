"""With unknowns only: the non-probabilistic reliability index and the safe fraction."""
