"""Random variables: parametric families, staircase densities and the Gaussian copula."""
