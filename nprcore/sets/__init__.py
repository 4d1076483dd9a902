"""Uncertainty sets: products of convex blocks, and their construction from samples."""
