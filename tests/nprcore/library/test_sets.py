"""`fit_set` against the beam of Ni, Jiang and Huang (section 4.3), and on the arguments that a user may give it."""

import doctest
import math
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pyarrow as pa
import pytest

from nprcore.library import sets
from nprcore.library.sets import FittedSet, fit_set
from nprcore.sets.flags import Flag
from nprcore.sets.shapes import SHAPE_NAMES
from testbed.sets import load

NAMES, INTERVALS, BEAM = load("beam_geometry")
COLUMNS = dict(zip(NAMES, BEAM.T, strict=True))
LIMITS = dict(zip(NAMES, INTERVALS.tolist(), strict=True))


class Frame:
    """What pandas and Polars have in common."""

    def __init__(self, columns):
        self.columns, self._data = list(columns), columns

    def __getitem__(self, name):
        return self._data[name]


@pytest.mark.parametrize(("shape", "ratio"), [("ellipsoid", 0.4990), ("mp2", 0.7063)])
def test_nis_beam(shape, ratio):
    fitted = fit_set(BEAM, intervals=INTERVALS, shape=shape)
    assert (fitted.names, fitted.shape, fitted.enclosed) == (("x1", "x2", "x3"), shape, 32)
    assert fitted.volume_ratio == pytest.approx(ratio, abs=5e-5)
    assert fitted.bounds == pytest.approx(INTERVALS)
    assert fitted.contains(BEAM).all()


@pytest.mark.parametrize(
    "arguments",
    [
        {"samples": BEAM.tolist(), "intervals": INTERVALS, "names": NAMES},
        {"samples": BEAM, "intervals": LIMITS},
        {"samples": COLUMNS, "intervals": dict(reversed(LIMITS.items()))},
        {"samples": pa.table(COLUMNS), "intervals": INTERVALS},
        {
            "samples": Frame({"label": ["a"] * 32, **dict(reversed(COLUMNS.items()))}),
            "intervals": LIMITS,
            "names": NAMES,
        },
    ],
)
def test_every_form_of_the_arguments_gives_the_same_set(arguments):
    fitted = fit_set(**arguments, shape="ellipsoid")
    assert fitted.names == fitted._space.names == tuple(NAMES)
    assert fitted.volume_ratio == pytest.approx(0.4990, abs=5e-5)


def test_a_variable_with_no_interval_takes_the_span_of_its_samples():
    bounds = fit_set(BEAM, intervals={"x2": (100, 300)}, shape="box").bounds
    assert bounds[:2] == pytest.approx(np.array([[BEAM[:, 0].min(), BEAM[:, 0].max()], [100, 300]]))


def test_intervals_alone():
    box = fit_set(intervals=LIMITS)
    assert (box.shape, box.enclosed, box.next_outside_upper, box.flags) == ("box", 0, None, ())
    tilted = fit_set(intervals=[(0, 1), (0, 1)], correlation=[[1, 0.6], [0.6, 1]])
    assert (tilted.shape, tilted.volume_ratio) == ("ellipsoid", pytest.approx(0.8 * math.pi / 4))


def test_the_next_specimen_outside_a_stated_box():
    fitted = fit_set(BEAM, intervals=INTERVALS, shape="box")
    assert (fitted.next_outside_upper, fitted.flags) == (pytest.approx(1 - 0.05 ** (1 / 32)), ())


def test_flags():
    _, intervals, soil = load("geotechnical")
    flags = fit_set(soil, intervals=intervals, shape="ellipsoid", correlation="ccc").flags
    assert flags == ("no-convex-correlation", "correlation-repaired", "samples-outside", "few-samples")


def test_contains_takes_one_point_or_many():
    box = fit_set(intervals={"a": (0, 1), "b": (10, 20)})
    assert box.contains([1, 20]) is True
    assert box.contains({"b": 15, "a": 2}) is False
    assert box.contains({"b": [15, 25], "a": [0, 0], "other": None}).tolist() == [True, False]
    assert box.contains(np.empty((0, 2))).shape == (0,)
    line = fit_set([1, 4, 2, 3], shape="box")
    assert (line.contains(2), line.contains([0, 2]).tolist()) == (True, [False, True])
    for points, cause in (([1, 2, 3], "shape"), ([np.nan, 1], "finite"), ({"a": 1}, "no column 'b'")):
        with pytest.raises(ValueError, match=cause):
            box.contains(points)


def test_a_union_is_sampled_uniformly():
    fitted = fit_set(load("two_clusters_3d")[2], shape="clusters", clusters=2)
    points, (block,) = fitted.sample(40_000), fitted._space.blocks
    assert points.shape == (40_000, 3) and fitted.contains(points).all()
    plain = np.random.default_rng(0).uniform(*fitted.bounds.T, (300_000, 3))
    overlap = np.mean(block.holders(plain[fitted.contains(plain)]) == 2)
    assert overlap > 0.02
    assert np.mean(block.holders(points) == 2) == pytest.approx(overlap, abs=0.008)


def test_the_seed_decides_the_sample():
    box = fit_set(intervals=LIMITS)
    assert np.array_equal(box.sample(5), box.sample(5, seed=1))
    assert not np.array_equal(box.sample(5), box.sample(5, seed=2))
    assert box.sample(0).shape == (0, 3)


def test_a_fitted_set_is_a_frozen_value():
    fitted = fit_set(intervals={"a": (0, 1)})
    assert repr(fitted) == "FittedSet(names=('a',), shape='box', enclosed=0, volume_ratio=1, flags=())"
    assert pickle.loads(pickle.dumps(fitted)).contains(0.5)
    with pytest.raises(FrozenInstanceError):
        fitted.shape = "mp2"
    with pytest.raises(ValueError, match="read-only"):
        fitted.bounds[0] = 0


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({}, ValueError, "nothing to fit"),
        ({"samples": [[1, 2], [3, np.nan]]}, ValueError, r"x2 is nan \(sample 2\)"),
        ({"samples": np.ma.masked_equal([1, 2, -999], -999)}, ValueError, r"x1 is nan \(sample 3\)"),
        ({"samples": [[1, 2], [3]]}, ValueError, "different lengths"),
        ({"samples": {"a": [1, 2], "b": [1]}}, ValueError, "a has 2 and b has 1"),
        ({"samples": {"a": BEAM}}, ValueError, "column a has shape"),
        ({"samples": BEAM[:3]}, ValueError, "too few samples"),
        ({"samples": []}, ValueError, "needs samples"),
        ({"samples": {}}, ValueError, "no variables"),
        ({"samples": BEAM[None]}, ValueError, r"not \(n, d\)"),
        ({"samples": "beam.csv"}, TypeError, "real numbers"),
        ({"samples": BEAM + 1j}, TypeError, "real numbers"),
        ({"samples": BEAM, "shape": "elipsoid"}, ValueError, "Did you mean 'ellipsoid'"),
        ({"samples": BEAM, "shape": None}, TypeError, "shape"),
        ({"samples": BEAM, "names": "bhL"}, TypeError, "list of strings"),
        ({"samples": BEAM, "names": ["b", "h"]}, ValueError, "2 columns"),
        ({"samples": BEAM, "names": ["b", "h", "b"]}, ValueError, "called 'b'"),
        ({"samples": COLUMNS, "names": ["depth"]}, ValueError, "no column 'depth'"),
        ({"samples": COLUMNS, "intervals": {"depth": (0, 1)}}, ValueError, "'depth' has an interval"),
        ({"samples": BEAM, "intervals": INTERVALS.T}, ValueError, r"not \(3, 2\)"),
        ({"samples": BEAM, "intervals": {"x1": (0, 1)}}, ValueError, "outside its stated interval"),
        ({"intervals": {"a": (0, np.nan)}}, ValueError, "two finite numbers"),
        ({"intervals": {"a": (1, 0)}}, ValueError, "positive width"),
        ({"intervals": LIMITS, "shape": "clusters"}, ValueError, "needs samples"),
        ({"intervals": LIMITS, "correlation": 0.5}, ValueError, "not 3 by 3"),
        ({"samples": BEAM, "correlation": "pearson"}, ValueError, "no correlation"),
        ({"samples": BEAM, "clusters": 1.5}, TypeError, "whole number"),
    ],
)
def test_refusals(arguments, error, cause):
    with pytest.raises(error, match=cause) as refusal:
        fit_set(**arguments)
    assert "study" not in str(refusal.value)


def test_the_docstrings_are_complete_and_true():
    assert all(f'"{shape}"' in fit_set.__doc__ for shape in SHAPE_NAMES)
    assert all(f'"{flag.code}"' in FittedSet.__doc__ for flag in Flag.__subclasses__())
    assert doctest.testmod(sets) == (0, 2)
