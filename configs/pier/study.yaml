# An isolated bridge pier, updated from time histories of its deck's acceleration.
#
# The structure is that of section 5.5 of Kitahara's thesis (2022). The ground motion and the data are synthetic:
# 30 piers with normal factors of means 1.05, 0.95 and 1.0 and std 0.07, measured with a noise of 0.02 m/s².
name: pier
seed: 1

variables:
  x1: {normal: {mean: [0.8, 1.2], std: [0.02, 0.12]}}   # factor on the bearings' initial stiffness
  x2: {normal: {mean: [0.8, 1.2], std: [0.02, 0.12]}}   # ... on their stiffness after yielding
  x3: {normal: {mean: [0.8, 1.2], std: [0.02, 0.12]}}   # ... on the pier's stiffness

model:
  python: model.py:shake

observations:
  file: synthetic-acceleration.csv    # a column of times, then a column per pier
  noise: 0.02
  histories:                          # optional: the layout is found from the history's length
    acceleration:
      layout: columns
      axis: time
      # features: [rms, {fourier: {frequencies: 30}}]   # by default, the mean and the spread in windows

# For a model that takes seconds a run, a Kriging surrogate of the likelihood saves most of the runs:
# update:
#   - {method: abc, sampler: bus-kriging}
