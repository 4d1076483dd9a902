"""A bridge deck on lead rubber bearings, on a concrete pier, under a synthetic ground motion.

Two masses and two springs, in tonnes, kN, m and s. The bearings are bilinear. The pier is elastic and perfectly
plastic, with 2 % damping; the stiffness degradation of Kitahara's model is left out.
"""

import numpy as np
from numba import njit

DECK, PIER = 604.0, 346.2
BEARING_STIFFNESS, BEARING_HARDENING, BEARING_STRENGTH = 40_000.0, 6_000.0, 1_118.0
PIER_STIFFNESS, PIER_STRENGTH = 110_100.0, 3_374.0
DAMPING = 2 * 0.02 * np.sqrt(PIER_STIFFNESS * PIER)
STEP, STEPS_PER_SAMPLE, SAMPLES = 0.02, 3, 160
BATCH = 200  # piers stepped together; few enough to stay in the processor's cache


def ground_motion():
    """A stand-in for a record: sines of 0.3 to 4 Hz under an envelope, with a peak of 4 m/s²."""
    time = STEP * np.arange(STEPS_PER_SAMPLE * SAMPLES)
    order = np.arange(24)[:, None]
    waves = np.sin(2 * np.pi * np.geomspace(0.3, 4, 24)[:, None] * time + 2.4 * order**2).sum(axis=0)
    motion = waves * time**2 * np.exp(-time / 1.3)
    return 4 * motion / np.abs(motion).max()


GROUND = ground_motion()


@njit(fastmath=True, error_model="numpy")
def integrate(initial, hardening, pier_stiffness, ground):
    """Central differences, for a batch of piers at once."""
    n = len(initial)
    deck_speed, pier_speed, pier_force = np.zeros(n), np.zeros(n), np.zeros(n)
    stretch, lead, peak = np.zeros(n), np.zeros(n), np.zeros(n)
    rubber, core, column = hardening.copy(), initial - hardening, STEP * pier_stiffness
    limit = BEARING_STRENGTH * core / initial
    acceleration = np.empty((SAMPLES, n))
    for step in range(len(ground)):
        shaking, record = ground[step], acceleration[step // STEPS_PER_SAMPLE]
        for i in range(n):
            bearing = rubber[i] * stretch[i] + lead[i]
            deck_speed[i] -= STEP * (shaking + bearing / DECK)
            pier_speed[i] -= STEP * (shaking + (pier_force[i] + DAMPING * pier_speed[i] - bearing) / PIER)
        for i in range(n):
            slip = STEP * (deck_speed[i] - pier_speed[i])
            stretch[i] += slip
            lead[i] = min(max(lead[i] + core[i] * slip, -limit[i]), limit[i])
        for i in range(n):
            pier_force[i] = min(max(pier_force[i] + column[i] * pier_speed[i], -PIER_STRENGTH), PIER_STRENGTH)
        for i in range(n):
            peak[i] = max(peak[i], abs(stretch[i]))
            record[i] = -(rubber[i] * stretch[i] + lead[i]) / DECK
    return acceleration.T, peak


def shake(x1, x2, x3):
    """The deck's acceleration, `(n, SAMPLES)` in m/s², and the bearings' greatest stretch, `(n,)` in m."""
    acceleration, stretch = np.empty((len(x1), SAMPLES)), np.empty(len(x1))
    for first in range(0, len(x1), BATCH):
        rows = slice(first, first + BATCH)
        stiffnesses = BEARING_STIFFNESS * x1[rows], BEARING_HARDENING * x2[rows], PIER_STIFFNESS * x3[rows]
        acceleration[rows], stretch[rows] = integrate(*stiffnesses, GROUND)
    return {"acceleration": acceleration, "stretch": stretch}
