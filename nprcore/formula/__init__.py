"""Formulas: parsing them, and evaluating them on arrays."""
