"""Formulas: parsing them, and evaluating them on arrays and on intervals."""
