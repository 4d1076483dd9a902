"""Proofs that a model made of formulas is safe over a whole set, by interval arithmetic and branch and bound."""
