import numpy as np
import pytest

from nprcore.features.reduction import Reducer
from nprcore.study.update_schema import Feature


def reduced(histories, *features, others=None):
    reducer = Reducer.of({"y": histories}, {"y": [Feature.model_validate(feature).settings() for feature in features]})
    values = reducer({"y": histories if others is None else others})
    assert len(reducer.labels) == len(reducer.outputs) == len(values) == reducer.blocks[-1].stop
    return values


def test_rms_windows_cover_a_history_that_they_do_not_divide():
    y = np.random.default_rng(0).normal(3, 1, (4, 11))
    expected = [np.sqrt(np.mean(y[:, a:b] ** 2, axis=1)) for a, b in ((0, 3), (3, 7), (7, 11))]
    assert reduced(y, {"rms": {"windows": 3}}) == pytest.approx(np.array(expected))


def test_default_keeps_a_short_history_and_windows_a_long_one():
    y = 1e9 + np.random.default_rng(0).normal(size=(3, 320))
    assert (reduced(y[:, :50]) == y[:, :50].T).all()
    windows = y.reshape(3, 32, 10)
    assert reduced(y) == pytest.approx(np.hstack([windows.mean(axis=2), windows.std(axis=2)]).T, rel=1e-6)


def test_phases_do_not_jump_where_specimens_straddle_pi():
    phases = np.pi + np.array([-0.2, -0.05, 0.1, 0.2])
    y = 2 * np.cos(2 * np.pi * 3 * np.arange(64) / 64 + phases[:, None])
    values = reduced(y, {"fourier": {"frequencies": 5}})
    assert values[3] == pytest.approx(1)
    assert values[5 + 3] - values[5 + 3, 0] == pytest.approx(phases - phases[0])


def test_components_keep_the_distances_of_a_plane():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(12, 2)) @ rng.normal(size=(2, 90))
    values = reduced(y, {"pca": {"components": 2}})
    assert np.linalg.norm(values[:, 0] - values[:, 1]) == pytest.approx(np.linalg.norm(y[0] - y[1]))


def test_settings_beyond_the_history_are_cut_to_it():
    assert len(reduced(np.random.default_rng(0).normal(size=(3, 8)), "rms", "fourier", "pca")) == 8 + 2 * 5 + 2
