# Six soil properties from only ten specimens: shapes compared, and the chance that the next falls outside the set.
#
# soil.csv (measured) and the intervals are from Ni, Jiang and Huang (section 4.2, tables 5 and 6). The paper has no
# limit state for them, so the slope below is an illustration.
name: geotechnical
seed: 1

variables:
  clay: {interval: [28, 66]}
  liquid_limit: {interval: [12, 50]}
  plasticity: {interval: [2, 26]}
  surface_area: {interval: [0, 240]}
  carbonate: {interval: [0, 100]}
  residual_strength: {interval: [0.3, 0.6]}    # taken here as a coefficient of friction
  dip: {interval: [10, 14], unit: degrees}     # of the weak layer; in no set, so independent of the rest

sets:
  soil:
    variables: [clay, liquid_limit, plasticity, surface_area, carbonate, residual_strength]
    samples: soil.csv
    shape: auto
    # The paper takes `shape: ellipsoid` with `correlation: ccc`. Those pairwise coefficients form no valid matrix,
    # so asking for them gives a repaired set and a warning.

model:
  expressions:
    safety_factor: residual_strength/tan(dip*pi/180)

requirements:
  sliding: safety_factor >= 1.1
