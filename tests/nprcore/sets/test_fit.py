"""What holds for every shape: closed forms, invariance, awkward data and the record."""

import itertools
import json
import math
import subprocess
import sys

import numpy as np
import pytest

from nprcore.analysis.sets import fit_record, fit_warnings
from nprcore.sets.block import Block, Piece
from nprcore.sets.correlation import nearest_correlation
from nprcore.sets.fit import fit_block, given_ellipsoid
from nprcore.sets.flags import BeyondZero, FewSamples
from nprcore.sets.shapes import SHAPE_NAMES
from nprcore.sets.volume import Volume
from testbed.sets import load


def spanned(samples, shape, **settings):
    d = samples.shape[1]
    return fit_block([f"x{i}" for i in range(d)], np.full((d, 2), np.nan), samples, shape=shape, **settings)


@pytest.mark.parametrize(
    ("data", "shape", "correlation"),
    [
        *(("two_clusters_3d", shape, "scc") for shape in SHAPE_NAMES),
        *(("geotechnical", shape, "ccc") for shape in SHAPE_NAMES),
        ("beam_geometry", "auto", "scc"),
    ],
)
def test_units_and_order_change_nothing(data, shape, correlation):
    names, intervals, samples = load(data)
    units = np.resize([1e-9, 1e11, 3.7], len(names))
    order = np.roll(np.arange(len(names)), 0 if shape in ("mp-lower", "mp-upper") else 1)
    one = fit_block(names, intervals, samples, shape=shape, correlation=correlation)
    moved = ([names[i] for i in order], (intervals * units[:, None])[order], (samples * units)[:, order])
    other = fit_block(*moved, shape=shape, correlation=correlation)
    assert (other.shape, other.enclosed, other.next_outside) == (one.shape, one.enclosed, one.next_outside)
    assert other.volume_ratio == pytest.approx(one.volume_ratio, rel=1e-7)
    assert other.block.gauge(moved[2]) == pytest.approx(one.block.gauge(samples), rel=1e-7)
    json.dumps(fit_record(other), allow_nan=False)


@pytest.mark.parametrize("shape", SHAPE_NAMES)
def test_one_variable(shape):
    got = spanned(np.array([[1.0], [4.0], [2.0], [3.0]]), shape)
    assert got.block.bounds == pytest.approx(np.array([[1, 4]]))
    assert got.enclosed == 4


@pytest.mark.parametrize("shape", ["box", "min-volume-ellipsoid", "clusters", "auto"])
@pytest.mark.parametrize("kind", ["fewest", "offset", "levels", "one odd", "thin"])
def test_awkward_samples_are_all_held(shape, kind):
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(24, 2))
    samples = {
        "fewest": normal[:3],
        "offset": normal + 1e10,
        "levels": rng.integers(3, size=(60, 2)).astype(float),
        "one odd": np.column_stack([normal[:9, 0], np.arange(9) == 0]),
        "thin": normal @ [[1, 1], [0, 1e-5]],
    }[kind]
    got = spanned(samples, shape)
    assert got.block.contains(samples).all()
    assert 0 < got.volume_ratio <= 1
    json.dumps(fit_record(got), allow_nan=False)


@pytest.mark.parametrize(("d", "n"), [(2, 0), (3, 500), (6, 100)])
def test_smallest_ellipsoid_round_a_sheared_cube(d, n):
    rng = np.random.default_rng(0)
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=d)))
    shear = rng.normal(size=(d, d))
    got = spanned(np.vstack([rng.uniform(-1, 1, (n, d)), corners]) @ shear + 5, "min-volume-ellipsoid")
    (piece,) = got.block.pieces
    assert piece.matrix @ piece.matrix.T == pytest.approx(d * shear.T @ shear, abs=1e-7)
    assert got.next_outside.count == 2**d
    assert all(isinstance(flag, FewSamples | BeyondZero) for flag in got.flags)


def test_smallest_ellipsoid_of_points_all_on_a_sphere():
    normal = np.random.default_rng(0).normal(size=(3000, 4))
    got = spanned(normal / np.linalg.norm(normal, axis=1, keepdims=True), "min-volume-ellipsoid")
    assert fit_record(got)["volume"] == pytest.approx(math.pi**2 / 2)


def test_union_volume_of_two_discs():
    discs = tuple(Piece(np.array([x, 0.0]), np.eye(2), round=True) for x in (0, 1))
    volume = Volume.of(Block(("x", "y"), discs))
    error = math.exp(volume.log) * volume.relative_error
    assert error < 0.005
    assert math.exp(volume.log) == pytest.approx(4 * math.pi / 3 + math.sqrt(3) / 2, abs=4 * error)


@pytest.mark.parametrize("count", [1, 4])
def test_the_number_of_clusters_is_found(count):
    centres = np.array([[0, 0], [12, 0], [0, 12], [12, 12]])[np.arange(100) % count]
    assert len(spanned(centres + np.random.default_rng(0).normal(size=(100, 2)), "clusters").block.pieces) == count


def test_nearest_correlation_matches_highams_example():
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), floor=1e-9 * np.eye(3))
    assert nearest[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)


def test_auto_keeps_to_stated_intervals():
    samples = np.random.default_rng(0).exponential(size=(40, 2))
    arguments = ("ab", np.array([[0.0, 8], [0, 8]]), samples)
    assert fit_block(*arguments, shape="auto").block.bounds.min() >= -0.4
    assert "beyond the stated interval" in fit_warnings(fit_block(*arguments, shape="min-volume-ellipsoid"))[0]


def test_sets_without_samples():
    intervals = np.array([[0.0, 2], [0, 4]])
    assert fit_record(fit_block("ab", intervals, None, shape="box")) == pytest.approx(
        {"shape": "box", "volume": 8, "volume_ratio": 1}
    )
    assert fit_record(fit_block("ab", intervals, None, shape="ellipsoid"))["volume"] == pytest.approx(2 * math.pi)
    outer = fit_block("ab", intervals, None, shape="circumscribed-ellipsoid")
    assert outer.block.gauge(np.array([[2.0, 4]])) == pytest.approx(1)
    assert outer.volume_ratio == pytest.approx(math.pi / 4)
    assert "identity" in fit_warnings(fit_block("ab", intervals, None, shape="mp2", correlation="ccc"))[0]


@pytest.mark.parametrize("unit", [1e-9, 1e11])
def test_a_volume_beyond_a_float_is_left_out(unit):
    record = fit_record(fit_block([f"x{i}" for i in range(50)], np.tile([0, unit], (50, 1)), None, shape="box"))
    assert record == pytest.approx({"shape": "box", "volume_ratio": 1})


def test_given_ellipsoid_in_mixed_units():
    units, matrix = np.array([1e-9, 1e11]), np.array([[2, -0.7], [-0.7, 1]])
    points = np.random.default_rng(0).normal(size=(20, 2))
    got = given_ellipsoid("ab", 3 * units, matrix / np.outer(units, units), (points + 3) * units)
    squared = np.einsum("ij,jk,ik->i", points, matrix, points)
    assert got.block.gauge((points + 3) * units) ** 2 == pytest.approx(squared)
    assert got.enclosed == (squared <= 1).sum()
    assert "holds only" in fit_warnings(got)[0]


def test_single_piece_shapes_need_only_numpy():
    code = (
        "import sys, numpy as np; from nprcore.sets.fit import fit_block\n"
        "for shape in ('box', 'ellipsoid', 'mp2', 'min-volume-ellipsoid'):\n"
        "    fit_block('ab', np.full((2, 2), np.nan), np.array([[0, 1], [2, 0], [3, 4.]]), shape=shape)\n"
        "assert not {'scipy', 'sklearn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
