"""Each refusal names its cause and gives a hint."""

import numpy as np
import pytest

from nprcore.analysis.sets import fit_record, fit_warnings
from nprcore.errors import InputError
from nprcore.sets.checks import check_samples
from nprcore.sets.fit import fit_block, given_ellipsoid

FREE = np.full((3, 2), np.nan)
STATED = np.tile([-9.0, 9.0], (3, 1))
SAMPLES = np.random.default_rng(0).normal(size=(12, 3))


def with_last(column):
    return np.column_stack([SAMPLES[:, :2], np.broadcast_to(column, 12)])


@pytest.mark.parametrize(
    ("intervals", "samples", "shape", "correlation", "cause"),
    [
        (FREE, SAMPLES[:3], "ellipsoid", None, "too few samples.*at least 4"),
        (STATED, SAMPLES[:3], "auto", None, "too few samples"),
        (FREE, SAMPLES[:1], "box", None, "too few samples"),
        (FREE, with_last(0.1), "box", None, "column c is constant"),
        (STATED, with_last(0), "auto", None, "column c is constant"),
        (FREE, with_last(3e11 * SAMPLES[:, 0] + 1e12), "auto", None, "columns a and c are collinear"),
        (FREE, with_last(SAMPLES[:, 0] - SAMPLES[:, 1]), "mp2", "ccc", "columns a, b and c are collinear"),
        (STATED, with_last(np.arange(12)), "box", None, r"c = 10 \(line 12\) is outside its stated interval \[-9, 9\]"),
        (FREE, with_last(np.nan), "box", None, r"c is nan \(line 2\)"),
        (FREE, SAMPLES[:, :2], "box", None, "3 columns"),
        (FREE, None, "box", None, "a has neither"),
        (STATED[:, ::-1], None, "box", None, "positive width"),
        (STATED, None, "clusters", None, "needs samples"),
        (STATED, None, "elipsoid", None, "Did you mean 'ellipsoid'"),
        (STATED, None, "mp1", "pearson", "no correlation 'pearson'"),
        (STATED, None, "mp1", np.eye(2), "not 3 by 3"),
        (STATED, None, "mp1", [[1, 0, 0], [0, 1], [0, 0, 1]], "not 3 by 3"),
        (STATED, None, "mp1", np.eye(3) + 0.5 * np.eye(3, k=1), "not symmetric"),
        (STATED, None, "mp1", 2 * np.eye(3), "diagonal"),
        (STATED, None, "mp1", 1.9 * np.eye(3) - 0.9, "not positive definite"),
    ],
)
def test_refusals(intervals, samples, shape, correlation, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        check_samples("abc", intervals, samples, shape, correlation, [f"line {i + 2}" for i in range(12)])
    assert refusal.value.hint


def test_a_box_goes_on_with_collinear_columns_and_says_so():
    assert "a and c are collinear" in fit_warnings(fit_block("abc", FREE, with_last(2 * SAMPLES[:, 0]), shape="box"))[0]


def test_a_stated_box_takes_a_single_sample():
    assert fit_record(fit_block("abc", STATED, SAMPLES[:1], shape="box"))["next_outside"]["upper"] == pytest.approx(
        0.95
    )


@pytest.mark.parametrize(("shape", "count", "cause"), [("clusters", 3, "too few"), ("box", 2, "has no clusters")])
def test_cluster_counts(shape, count, cause):
    with pytest.raises(InputError, match=cause):
        fit_block("abc", FREE, SAMPLES, shape=shape, clusters=count)


def test_clusters_that_the_samples_do_not_form():
    samples = SAMPLES + 1e3 * (np.arange(12) == 0)[:, None]
    with pytest.raises(InputError, match="do not form 2 clusters"):
        fit_block("abc", FREE, samples, shape="clusters", clusters=2)
    row = fit_block("abc", FREE, samples, shape="auto", clusters=2).comparison[-1]
    assert "do not form" in row.problem


@pytest.mark.parametrize(
    ("centre", "matrix", "cause"),
    [([0], np.eye(2), "centre"), ([0, 0], [[1, 2], [2, 1]], "definite"), ([0, 0], [[1, 0], [0, 0]], "definite")],
)
def test_given_ellipsoid(centre, matrix, cause):
    with pytest.raises(InputError, match=cause):
        given_ellipsoid("ab", centre, matrix)
