"""The likelihood of the observations, from simulated test series."""
