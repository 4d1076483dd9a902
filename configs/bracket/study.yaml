# All six stages: the lightest aluminium bracket that is safe, given 30 coupon tests and 24 measured brackets.
#
# The data are synthetic. The coupons were drawn with a yield stress of 285 ± 14 MPa and a modulus of 70,500 ± 1,800 MPa.
name: bracket
description: >-
  A cantilever bracket of solid rectangular section carries a load whose line is a little off its axis.
  The alloy is known only from coupon tests. The data are synthetic.
seed: 1

variables:
  # The alloy. A range in place of a parameter makes it an unknown, here fy.mean, fy.std, E.mean and E.std.
  fy: {lognormal: {mean: [220, 340], std: [2, 40]}, unit: MPa}
  E: {normal: {mean: [60000, 80000], std: [300, 5000]}, unit: MPa}
  # The yearly greatest load is random, with a distribution that is known.
  load: {gumbel: {mean: 4000, std: 600}, unit: N}
  # How the brackets were built: bounded, with no distribution claimed.
  arm: {interval: [390, 410], unit: mm}
  offset: {interval: [0.5, 5.5], unit: mm}
  # What the designer may choose.
  width: {design: [10, 40], start: 20, unit: mm}
  depth: {design: [30, 100], start: 50, unit: mm}

sets:                                    # construct: with no `shape`, the shapes are compared and one is chosen
  as_built:
    variables: [arm, offset]
    samples: as_built.csv

model:
  python: model.py:bracket

observations: {file: coupons.csv}        # reduce: columns are named after the model's outputs

update:                                  # update: leave this out to have the steps chosen
  - {method: abc, distance: euclidean}
  - {method: abc, distance: bhattacharyya}

requirements:                            # verify: the structure fails where one of these does not hold
  strength: stress <= fy
  stiffness: deflection <= 8

target: {failure_probability: 1.0e-3}    # for the upper bound of each requirement

design:                                  # design: the least cross-section that meets the target
  minimize: width*depth
  constraints: [depth <= 3*width]

pinch: true                              # pinch: what should be measured next?
