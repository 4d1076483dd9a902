# A cantilever whose dimensions are known from 32 specimens: an ellipsoid, and its reliability index.
#
# The problem and geometry.csv are from Ni, Jiang and Huang (section 4.3 and table 8).
name: beam
seed: 1

variables:
  S: {value: 250, unit: MPa}               # a constant; `S: 250` says the same, without the unit
  Px: {value: 50000, unit: N}
  Py: {value: 25000, unit: N}
  b: {interval: [90, 110], unit: mm}       # an unknown: bounded, with no distribution claimed
  h: {interval: [180, 220], unit: mm}
  L: {interval: [900, 1100], unit: mm}

sets:
  geometry:
    variables: [b, h, L]
    samples: geometry.csv                  # a column for each variable, a row for each specimen
    shape: ellipsoid                       # leave it out to have the shapes compared and one chosen
    correlation: scc

model:
  expressions:
    stress: 6*Px*L/(b**2*h) + 6*Py*L/(b*h**2)

requirements:
  strength: stress <= S

target: {index: 1}                         # at 1 or more, the whole set is safe

pinch: true                                # which dimension would be best to control more tightly?
