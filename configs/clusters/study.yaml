# Samples that fall in two groups: a union of overlapping ellipsoids, and the share of it that is safe.
#
# The problem and samples.csv are from the paper on the multi-cluster ellipsoidal model (section 4.2 and table 3).
name: clusters
seed: 1

variables:
  a: -20                                   # the threshold; the paper takes it down to -50

sets:
  parameters:
    variables: [x1, x2, x3]                # not declared above, so the samples give their ranges
    samples: samples.csv
    shape: clusters                        # BIC chooses how many; `clusters: 2` would fix it

requirements:
  limit: x1**2*x2 + x2**2 - x3 + a >= 0    # part of the set fails, so the verdict is "fail"

# The safe fraction is sampled, with overlaps counted once. For the paper's second-order approximation:
# verify: {method: soam}
