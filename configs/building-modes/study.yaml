# Two storey stiffnesses from measured frequencies, where the answer has two modes.
#
# A soft first storey and a soft second storey give the same two frequencies, so the updated set has two parts.
# The building is that of chapter 3 of Kitahara's thesis (2022). The data are synthetic: 100 buildings with
# lognormal x1 (mean 0.5, std 0.06) and x2 (mean 0.91, std 0.1).
name: building-modes
seed: 1

variables:
  # A staircase claims no family. Its unknowns are its mean, variance, skewness and kurtosis.
  x1: {staircase: {support: [0, 3]}}
  x2: {staircase: {support: [0, 1.5]}}

model:
  python: model.py:frequencies

observations: {file: synthetic-frequencies.csv}

# The first step matches the means and finds both modes. The second replaces it, and matches the distributions.
update:
  - {method: abc, distance: euclidean}
  - {method: abc, distance: bhattacharyya}
