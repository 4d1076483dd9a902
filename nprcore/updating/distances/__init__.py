"""Distances between an observed and a simulated sample, for approximate Bayesian computation."""
