"""A study's observations and `update` section to calls of the updating, and its results to findings."""
