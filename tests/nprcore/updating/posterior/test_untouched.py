import numpy as np
import pytest

from nprcore.distributions.joint import Joint
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet
from nprcore.updating.posterior.credible_set import posterior_set
from nprcore.updating.posterior.information import informed
from nprcore.updating.posterior.untouched import untouched_names
from nprpipe.flows import run


def test_a_load_that_the_tests_do_not_touch_keeps_its_whole_range_at_the_worst_case(tmp_path):
    measured = np.random.default_rng(0).normal(10, 1, 25)
    np.savetxt(tmp_path / "tests.csv", measured, header="strength", comments="")
    study = {
        "variables": {"r": {"interval": [5, 15]}, "load": {"interval": [8, 9]}},
        "model": {"expressions": {"strength": "r"}},
        "observations": {"file": str(tmp_path / "tests.csv"), "noise": 1},
        "requirements": {"holds": "load <= strength"},
    }
    summary = run(study, tmp_path / "out", workers=1).summary
    assert summary["system"]["index"] == pytest.approx((measured.mean() - 8.5) / (0.5 + 1.96 / 5), rel=0.06)
    assert not summary["update"]["parameters"]["load"]["informed"]


def test_loads_that_cancel_but_for_rounding_keep_the_corners_of_their_box(tmp_path):
    np.savetxt(tmp_path / "tests.csv", [10.03, 9.94, 9.88, 10.04], header="y", comments="")
    loads = [f"t{k}" for k in range(6)]
    study = {
        "variables": {"E": {"interval": [150, 250]}, **{name: {"interval": [0.5, 1.5]} for name in loads}},
        "model": {"expressions": {"load": "+".join(loads), "y": "(load + 20)*100/E - load*100/E"}},
        "observations": {"file": str(tmp_path / "tests.csv"), "noise": 0.1},
        "requirements": {"holds": "load <= 8.5"},
    }
    summary = run(study, tmp_path / "out", workers=1).summary
    assert summary["system"]["index"] == pytest.approx(2.5 / 3, rel=1e-3)
    assert any(f"{', '.join(loads)}, so the study's own range still stands" in text for text in summary["warnings"])


def test_the_terms_of_a_measured_sum_are_not_said_to_keep_their_ranges(tmp_path):
    np.savetxt(tmp_path / "tests.csv", [6.03, 5.94, 6.04], header="y", comments="")
    loads = [f"t{k}" for k in range(6)]
    study = {
        "variables": {name: {"interval": [0.5, 1.5]} for name in loads},
        "model": {"expressions": {"y": "+".join(loads)}},
        "observations": {"file": str(tmp_path / "tests.csv"), "noise": 0.1},
    }
    warnings = " ".join(run(study, tmp_path / "out", workers=1).summary["warnings"])
    assert "only in combination" in warnings
    assert "still stands" not in warnings


def cube(d):
    return UncertaintySet(tuple(Block.interval(f"x{k}", -1, 1) for k in range(d)))


def untouched(misfit, space, seed):
    """The positions of the untouched unknowns, under the exact posterior of a standard normal `misfit`."""
    rng = np.random.default_rng(seed)
    prior = space.from_normal(rng.standard_normal((40_000, space.normal_dimension)))

    def log_likelihood(x):
        return -(misfit(x) ** 2) / 2

    posterior = prior[np.log(rng.random(len(prior))) < log_likelihood(prior)][:1000]
    moved = [name for name, flag in zip(space.names, informed(posterior, prior), strict=True) if flag]
    return sorted(space.positions(untouched_names(space, Joint(), moved, posterior, prior[:2000], log_likelihood)))


MISFITS = {
    "negligible effects": (lambda x: 20 * x[:, 0] + 0.1 * x[:, 1:].sum(axis=1), [1, 2, 3, 4]),
    "a noisy solver": (lambda x: 20 * x[:, 0] + 1.5 * np.sin(1e6 * x.sum(axis=1)), [1, 2, 3, 4]),
    "rounded output": (lambda x: np.round(20 * x.sum(axis=1)) - np.round(20 * x[:, 1:].sum(axis=1)), [1, 2, 3, 4]),
    "a sum": (lambda x: 20 * x[:, :4].sum(axis=1), [4]),
    "a product": (lambda x: 30 * (x[:, 0] * x[:, 1] - 0.1), [2, 3, 4]),
    "a sum, by a noisy solver": (lambda x: 20 * x[:, :3].sum(axis=1) + np.sin(1e6 * x.sum(axis=1)), [3, 4]),
    "runs that fail in a corner": (lambda x: np.where(x[:, 1] > 0.9, np.nan, 20 * x[:, 0]), [1, 2, 3, 4]),
}


@pytest.mark.parametrize("kind", MISFITS)
def test_only_unknowns_without_a_real_effect_are_untouched(kind):
    misfit, expected = MISFITS[kind]
    assert [untouched(misfit, cube(5), seed) for seed in range(3)] == [expected] * 3


def test_slight_effects_that_add_up_to_a_measured_sum_are_not_untouched():
    assert untouched(lambda x: 0.8 * x[:, :30].sum(axis=1), cube(31), 0) == [30]


def test_an_untouched_unknown_keeps_its_range_within_a_block_that_is_updated():
    names = tuple(f"x{k}" for k in range(9))
    space = UncertaintySet((Block(names, (Piece.box(-np.ones(9), np.ones(9)),)),))
    assert untouched(lambda x: 20 * x[:, 0], space, 0) == list(range(1, 9))
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.normal(0, 0.05, 1000), rng.uniform(-1, 1, (1000, 8))])
    found = posterior_set(values, space, untouched=names[1:])
    assert found.contains(np.array([[0.09, *[1] * 8], [0.11, *[0] * 8]])).tolist() == [True, False]
