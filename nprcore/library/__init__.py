"""What `nprcore` exports. It takes arrays, plain functions and SciPy distributions, and needs no study."""
