import numpy as np
import pytest

from nprcore.analysis.sets import construct, fit_warnings
from nprcore.sets.fit import fit_block
from nprcore.sets.flags import Outlier
from nprcore.sets.outliers import gross_outliers
from nprcore.study.study import Study
from testbed.sets import TIMBER, timber

UNSTATED = np.full((3, 2), np.nan)

SOUND = {
    "normal": lambda rng, n: rng.normal(size=(n, 3)),
    "uniform": lambda rng, n: rng.random((n, 3)),
    "lognormal": lambda rng, n: rng.lognormal(size=(n, 3)),
    "gumbel": lambda rng, n: rng.gumbel(size=(n, 3)),
    "rounded": lambda rng, n: rng.normal(10, 1, (n, 3)).round(),
    "two groups": lambda rng, n: rng.normal(size=(n, 3)) + 8 * (np.arange(n) % 3 == 0)[:, None],
}


def boards(n):
    rng = np.random.default_rng(0)
    return [430, 8.5, 58] * np.exp(rng.normal(size=(n, 1)) * [0.08, 0.18, 0.2] + 0.01 * rng.normal(size=(n, 3)))


@pytest.mark.parametrize("kind", SOUND)
def test_sound_samples_seldom_have_an_outlier(kind):
    rng = np.random.default_rng(0)
    assert np.mean([bool(gross_outliers("abc", SOUND[kind](rng, n))) for n in (5, 10, 30, 300) * 25]) <= 0.03


@pytest.mark.parametrize("n", [20, 1000])
@pytest.mark.parametrize("density", [4300, 43, 0, -999])
def test_two_wrong_cells_do_not_mask_each_other(n, density):
    samples = boards(n)
    samples[[3, 7], 0] = density
    assert gross_outliers(TIMBER, samples) == [Outlier(3, ("density",)), Outlier(7, ("density",))]


def test_a_sample_that_only_breaks_the_dependence_is_an_outlier():
    samples = boards(100)
    samples[5] = [430, 6.5, 75]
    assert gross_outliers(TIMBER, samples) == [Outlier(5, ())]


def test_the_warning_names_the_line(tmp_path):
    samples = boards(30)
    samples[4, 1] *= 1000
    np.savetxt(tmp_path / "boards.csv", samples, delimiter=",", header=",".join(TIMBER), comments="")
    sets = {"timber": {"variables": list(TIMBER), "samples": str(tmp_path / "boards.csv"), "shape": "box"}}
    study = Study.load({"sets": sets, "model": {"expressions": {"y": "density + modulus + strength"}}})
    (warning,) = (text for text in construct(study)[1].warnings if "outlier" in text)
    assert "boards.csv, line 6" in warning
    assert "its modulus" in warning


@pytest.mark.parametrize("seed", range(2))
def test_auto_stays_near_skewed_samples_whichever_few_are_left_out(seed):
    rng = np.random.default_rng(seed)
    samples = timber(400, rng)
    for _ in range(2):
        some = samples[rng.random(len(samples)) < 0.96]
        lowest = fit_block(TIMBER, UNSTATED, some, shape="auto").block.bounds[:, 0]
        assert lowest == pytest.approx(some.min(axis=0), rel=0.35)


@pytest.mark.parametrize(("sign", "word"), [(1, "negative"), (-1, "positive")])
def test_a_named_shape_that_passes_zero_is_warned_of(sign, word):
    samples = np.random.default_rng(0).lognormal(3, 0.7, (200, 3)) * sign
    fit = fit_block("abc", UNSTATED, samples, shape="min-volume-ellipsoid")
    assert (sign * fit.block.bounds).min() < 0
    assert any(f"to a {word}" in text for text in fit_warnings(fit))
    assert not fit_warnings(fit_block("abc", UNSTATED, samples, shape="auto"))
