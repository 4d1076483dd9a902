# A ring-stiffened shell whose set has a vague boundary: a fuzzy ellipsoid, and its index over all cuts.
#
# The problem is from Sun and Yang, "A comprehensive model for structural non-probabilistic reliability and the key
# algorithms" (section 4.2).
name: fuzzy-shell
seed: 1

variables:
  p: {interval: [2.79, 3.09], unit: MPa}       # external pressure
  r: {interval: [2820, 3180], unit: mm}        # radius
  h: {interval: [20.9, 23.1], unit: mm}        # thickness
  E: {interval: [183000, 217000], unit: MPa}
  l: {interval: [452, 548], unit: mm}          # distance between ribs
  Cs: {interval: [0.73, 1.07]}                 # correction for plasticity and residual stress
  Cg: {interval: [0.75, 1.05]}                 # correction for imperfections

sets:
  shell:
    variables: [p, r, h, E, l, Cs, Cg]
    shape: ellipsoid                           # with no samples, its semi-axes are the intervals' half-widths
    fuzzy: [1, 2]                              # surely this large, and at most twice as large

model:
  expressions:
    euler: E*(h/r)**2*0.6/(0.642*l/sqrt(r*h) - 0.37)
    critical: Cg*Cs*euler

requirements:
  buckling: critical >= p                      # holds on the core of the set, but not on all of its widest cut
