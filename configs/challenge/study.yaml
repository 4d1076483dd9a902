# The shape of NASA's 2019 challenge: 5 staircases, 4 intervals, 9 design variables and 3 requirements.
#
# The system (model.py) is a stand-in of this project's own, and its data are synthetic. It takes a few minutes.
#   A  calibration                  update-1 and update-2, on 100 histories
#   B  uncertainty reduction        pinch: `output_reduction` ranks the unknowns by the outputs' p-boxes
#   C  reliability of the baseline  design: `start`; or remove `design` below, for the full verification
#   D  reliability-based design     design, then verify
#   E  new data and design tuning   update-3, on a second 100 histories
# To go through the tasks in turn, first run it without the second round and its step. After you add them, the
# report plots how the bounds moved.
name: challenge
description: A controlled flexible arm, calibrated on synthetic rig records. A stand-in for NASA's 2019 challenge.
seed: 1

variables:
  a1: {staircase: {support: [0, 2]}}     # no family is assumed: the first four moments are unknowns
  a2: {staircase: {support: [0, 2]}}
  a3: {staircase: {support: [0, 2]}}
  a4: {staircase: {support: [0, 2]}}
  a5: {staircase: {support: [0, 2]}}
  e1: {interval: [0, 2]}
  e2: {interval: [0, 2]}
  e3: {interval: [0, 2]}
  e4: {interval: [0, 2]}
  kp: {design: [0.5, 3], start: 1.5}
  ki: {design: [0.5, 3], start: 1.5}
  kd: {design: [0, 1.5], start: 0.6}
  k_hub: {design: [0.5, 2], start: 1.2}
  k_twist: {design: [0, 3], start: 1}
  k_torque: {design: [0, 0.5], start: 0.2}
  feed: {design: [0.5, 2.5], start: 1.5}
  ramp: {design: [1, 3], start: 2}
  bandwidth: {design: [8, 20], start: 15}

model:
  python: model.py:arm

observations:
  - {name: first, file: synthetic-first.csv, noise: 0.005}       # a column of times, then a column per arm
  - {name: second, file: synthetic-second.csv, noise: 0.005}

update:
  - {method: abc, data: first, distance: euclidean, particles: 600}
  - {method: abc, data: first, distance: moments, particles: 900}
  - {method: abc, data: second, distance: moments, particles: 900}

requirements:
  overshoot: overshoot <= 0.15
  settling: late_error <= 0.08     # the rig cannot tell the sensor's scale from the motor's gain, which costs 0.05
  effort: effort <= 3.7

design: {minimize: failure_probability}

target: {failure_probability: 0.1}

pinch: true
