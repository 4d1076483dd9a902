"""The functions that `nprcore` exports. They take arrays, plain functions and SciPy distributions, and need no study."""
