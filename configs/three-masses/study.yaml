# Fifteen unknowns at once: four moments of each of three springs, and their three correlations.
#
# The system is that of section 5.4.2 of Kitahara's thesis (2022). The data are synthetic: 500 systems with normal
# springs of means 4, 5 and 6, variances 0.09, 0.01 and 0.04, and correlations 0 (k1, k2), -0.6 (k1, k3), 0.6 (k2, k3).
name: three-masses
seed: 1

variables:
  k1: {staircase: {support: [2.5, 5.5]}, unit: N/m}
  k2: {staircase: {support: [4.5, 5.5]}, unit: N/m}
  k3: {staircase: {support: [5, 7]}, unit: N/m}

# Only valid correlation matrices are ever tried.
correlations:
  - {between: [k1, k2], rho: [-1, 1]}
  - {between: [k1, k3], rho: [-1, 1]}
  - {between: [k2, k3], rho: [-1, 1]}

model:
  python: model.py:frequencies

observations: {file: synthetic-frequencies.csv}
