"""He and Luo's grid posterior against its closed form, on their cantilever, whose limit state is a straight line."""

import itertools

import numpy as np

from nprcore.parallel import Seed
from nprcore.updating.plausibility.grid import GridSettings
from nprcore.updating.plausibility.update import StructuralTests, update_ellipsoids
from testbed.support import prepared

_FLEXIBILITY = 1e3 * 2**3 / (6e9 * 118.6e-6)  # the rotation is this times P / E


def first_step(load, modulus, passes, failures):
    """The first step's plausibilities, `(3, 4)`: ours, and the closed form's."""
    study, space, runner = prepared(
        {
            "variables": {"P": {"interval": load}, "E": {"interval": modulus}},
            "requirements": {"slope": f"{_FLEXIBILITY}*P/E <= 0.0015"},
        }
    )
    tests = StructuralTests({"slope": np.array([1.0] * passes + [-1.0] * failures)}, frozenset(["slope"]))
    result = update_ellipsoids(study.problem, space, tests, GridSettings(4, 0.01), runner, Seed(1))

    normal = np.array([_FLEXIBILITY * np.ptp(load), -0.0015 * np.ptp(modulus)]) / 2 * 2**0.5
    room = 0.0015 * np.mean(modulus) - _FLEXIBILITY * np.mean(load)
    middles = (np.arange(4) + 0.5) / 4
    axes, angles = 0.5**0.5 + middles * (1 - 0.5**0.5), (middles - 0.5) * np.pi / 2
    likelihood = []
    for first, second, angle in itertools.product(axes, axes, angles):
        c, s = np.cos(angle), np.sin(angle)
        index = min(room / np.hypot(first * (normal @ [c, s]), second * (normal @ [-s, c])), 1)
        segment = (np.arccos(index) - index * np.sqrt(1 - index**2)) / np.pi
        likelihood.append(segment**failures * (1 - segment) ** passes)
    posterior = np.reshape(likelihood, (4, 4, 4)) / np.sum(likelihood)
    exact = np.array([posterior.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))])
    return result.grids[0].plausibility, exact


CASES = [([20, 30], [195, 205], 30, 0), ([20, 30], [195, 205], 25, 5), ([18, 26], [195, 225], 49, 1)]
