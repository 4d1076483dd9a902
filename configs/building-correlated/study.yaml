# Two storey stiffnesses of unknown distribution and unknown correlation, from measured frequencies.
#
# The building is that of chapter 5 of Kitahara's thesis (2022). The data are synthetic: 100 buildings with
# lognormal x1 (mean 1.0, std 0.12) and x2 (mean 0.85, std 0.09), whose normal scores have a correlation of -0.6.
name: building-correlated
seed: 1

variables:
  # The supports rule out the second mode of the example `building-modes`.
  x1: {staircase: {support: [0.5, 1.6]}}
  x2: {staircase: {support: [0.5, 1.3]}}

correlations:
  - {between: [x1, x2], rho: [-1, 1]}   # a range makes the unknown rho.x1.x2

model:
  python: model.py:frequencies

# With no `update` section, the steps are chosen for the study.
observations: {file: synthetic-frequencies.csv}
