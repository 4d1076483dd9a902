import numpy as np
import pytest

from nprcore.numerics.local_search import cost_per_iteration, distinct, minimize_locally
from nprcore.sets.block import Piece
from nprcore.sets.product import Branch

DISC_BY_INTERVAL = Branch((Piece(np.zeros(2), np.eye(2), True), Piece(np.zeros(1), np.eye(1), False)))


def minimize(function, **settings):
    settings = {"step": 1e-5, "tolerance": 1e-9, "iterations": 40} | settings
    return minimize_locally(function, DISC_BY_INTERVAL, np.zeros(3), **settings)


def test_a_plane_takes_one_iteration():
    calls = []
    end = minimize(lambda u: calls.append(len(u)) or u @ [3, -4, 2], iterations=1)
    assert end.point == pytest.approx([-0.6, 0.8, -1])
    assert sum(calls) == 1 + cost_per_iteration(3)
    assert not end.converged


def test_a_least_value_inside():
    end = minimize(lambda u: np.sum((u - [0.2, -0.3, 0.5]) ** 2, axis=1))
    assert end.point == pytest.approx([0.2, -0.3, 0.5], abs=0.01)
    assert end.converged


def test_zoom_follows_a_pole():
    assert minimize(lambda u: 5e3 - 1 / (0.63712 - u[:, 2]), iterations=4, enough=0, zoom=True).value < 0


def test_infinite_values_are_walls():
    end = minimize(lambda u: np.where(u[:, 2] > 0.5, np.inf, -u[:, 2]))
    assert end.value == pytest.approx(-0.5, abs=0.01)


def test_distinct_passes_over_neighbours():
    assert distinct(np.array([[0.0], [0.1], [1.0], [2.0]]), np.array([1, 0, 3, 2]), 2, 0.5) == [1, 3]
