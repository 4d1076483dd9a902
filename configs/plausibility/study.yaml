# He and Luo's updating: 50 measured rotations of a cantilever shrink an ellipsoid round its load and stiffness.
#
# tests.csv is their table 3, which is simulated. The paper does not give the length; 2 m fits its tables.
# The index rises from 0.95 to above 1. But one specimen turned further than the updated set allows, so the run
# warns of that and leaves the verdict undecided.
name: plausibility

variables:
  P: {interval: [18, 26], unit: kN/m}
  E: {interval: [195, 225], unit: GPa}
  L: {value: 2, unit: m}
  I: {value: 118.6e-6, unit: m^4}

sets:
  first: {variables: [P, E], shape: circumscribed-ellipsoid}

model:
  expressions:
    rotation: P*1e3 * L**3 / (6 * E*1e9 * I)

requirements:
  slope: rotation <= 0.0015

observations: {file: tests.csv}    # measured outputs; or a column named `slope` that says pass or fail

update:
  - {method: plausibility, subintervals: 4}
