"""Sets against Ni, Jiang and Huang, and against the multi-cluster ellipsoidal model."""

import numpy as np
import pytest

from nprcore.analysis.sets import fit_record, fit_warnings
from nprcore.sets.fit import fit_block
from testbed.sets import CCC, CLUSTERS, SCC, fit, load, squared_radii


@pytest.mark.parametrize(("data", "shape", "enclosed", "ratio"), SCC)
def test_scc_counts_and_volume_ratios(data, shape, enclosed, ratio):
    got = fit(data, shape)
    assert got.enclosed == enclosed
    assert got.volume_ratio == pytest.approx(ratio, abs=5e-5)
    assert got.block.bounds == pytest.approx(load(data)[1], abs=1e-9)
    assert any("holds only" in warning for warning in fit_warnings(got)) == (enclosed < got.samples)


@pytest.mark.parametrize(("shape", "ratio"), CCC.items())
def test_ccc_volume_ratios(shape, ratio):
    assert fit("three_variable", shape, correlation="ccc").volume_ratio == pytest.approx(ratio, abs=0.002)


@pytest.mark.parametrize("shape", CCC)
def test_ccc_is_the_greatest_coefficient_whose_shape_holds_the_pair(shape):
    names, intervals, samples = load("three_variable")
    pair = (names[1:], intervals[1:], samples[:, 1:])
    tightest = fit_block(*pair, shape=shape, correlation="ccc")
    r = tightest.correlation[0, 1] * 1.0001
    assert tightest.enclosed == 20
    assert fit_block(*pair, shape=shape, correlation=np.array([[1, r], [r, 1]])).enclosed < 20


def test_geotechnical_ccc_names_both_faults():
    first, second, _, _ = fit_warnings(fit("geotechnical", "ellipsoid", correlation="ccc"))
    assert "(surface_area, carbonate)" in first
    assert "not positive definite" in second


@pytest.mark.parametrize("stated", [1, np.nan])
@pytest.mark.parametrize("shape", CCC)
def test_geotechnical_ccc_is_always_a_valid_set(shape, stated):
    names, intervals, samples = load("geotechnical")
    matrix = fit_block(names, intervals * stated, samples, shape=shape, correlation="ccc").correlation
    assert np.linalg.eigvalsh(matrix)[0] > 1e-3
    assert np.diag(matrix) == pytest.approx(1)


@pytest.mark.parametrize("stated", [1, np.nan])
@pytest.mark.parametrize("correlation", ["scc", "ccc"])
def test_ten_samples_in_six_variables_support_only_the_box(correlation, stated):
    names, intervals, samples = load("geotechnical")
    got = fit_block(names, intervals * stated, samples, shape="auto", correlation=correlation)
    assert (got.shape, got.enclosed) == ("box", 10)
    assert fit_record(got)["next_outside"]["upper"] > 0.3


@pytest.mark.parametrize(("data", "radii", "printed", "volume", "tolerance"), CLUSTERS)
def test_clusters(data, radii, printed, volume, tolerance):
    record = fit_record(fit(data, "clusters"))
    assert (record["clusters"], record["enclosed"]) == (2, record["samples"])
    assert record["volume"] == pytest.approx(volume, abs=tolerance)
    assert record["volume_error"] < tolerance
    assert squared_radii(data) == pytest.approx(radii, abs=0.001)


@pytest.mark.parametrize(
    ("data", "means"),
    [("two_clusters_2d", [[2.03, 2.98], [3.91, 4.95]]), ("two_clusters_3d", [[2.62, 3.30, 4.15], [3.79, 2.87, 3.57]])],
)
def test_cluster_centres(data, means):
    centres = sorted(piece.centre.tolist() for piece in fit(data, "clusters", clusters=2).block.pieces)
    assert np.array(centres) == pytest.approx(np.array(means), abs=0.01)


def test_auto_finds_the_two_clusters():
    record = fit_record(fit("two_clusters_2d", "auto"))
    assert (record["shape"], record["clusters"]) == ("clusters", 2)
    assert [row["shape"] for row in record["comparison"] if row["chosen"]] == ["clusters"]
