import numpy as np
import pytest

from nprcore.distributions.families import make_family
from nprcore.distributions.joint import Joint, Known, RandomVariable, Unknown
from nprcore.errors import InputError
from nprcore.parallel import Seed
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet
from nprcore.updating.prior import SetPrior
from nprcore.updating.samplers.tmcmc import tmcmc

RANGES = {"mean": (0, 3), "variance": (0, 2.25), "skewness": (-3, 3), "kurtosis": (1, 15)}


def staircases(count, pairs=(), rho=(-1, 1), **changed):
    """A number in `changed` fixes a moment, and a pair is its range."""
    blocks, variables = [], []
    for k in range(count):
        given = RANGES | changed
        parameters = {m: Unknown(f"k{k}.{m}") if isinstance(v, tuple) else Known(v) for m, v in given.items()}
        blocks += [Block.interval(f"k{k}.{m}", *v) for m, v in given.items() if isinstance(v, tuple)]
        variables.append(RandomVariable(f"k{k}", "staircase", make_family("staircase", (0, 3)), parameters))
    blocks += [Block.interval(f"rho.{i}.{j}", *rho) for i, j in pairs]
    joint = Joint(tuple(variables), tuple((i, j, Unknown(f"rho.{i}.{j}")) for i, j in pairs))
    return SetPrior(UncertaintySet(tuple(blocks)), joint, {})


def draw(prior, n=2000):
    z = prior.sample(n, np.random.default_rng(0))
    values = prior.values(z)
    assert prior.admissible(z).all()
    assert prior.space.contains(values).all()
    assert prior.joint.feasible(prior.space.columns(values)).all()
    return values


def test_most_points_are_staircases_and_small_spreads_are_likely():
    prior = staircases(1)
    assert prior.admissible(np.random.default_rng(0).normal(size=(2000, 4))).mean() > 0.85  # of a box, 1 %
    assert np.mean(np.sqrt(draw(prior)[:, 1]) < 0.3) > 0.35


@pytest.mark.parametrize(
    "changed", [{"mean": 1.0}, {"skewness": 0.0, "kurtosis": 3.0}, {"variance": (0.5, 0.6), "kurtosis": (2.5, 3.5)}]
)
def test_thirty_constrained_staircases_are_sampled(changed):
    draw(staircases(30, **changed), 100)


def test_impossible_ranges_name_the_variable():
    with pytest.raises(InputError, match=r"no value of k0.mean, k0.variance .* suits k0. Move the ranges"):
        draw(staircases(1, mean=(0, 0.1), variance=(1, 2), skewness=0.0, kurtosis=3.0))


def test_a_wholly_unknown_matrix_is_uniform_and_never_invalid():
    pairs = [(j, i) for i in range(6) for j in range(i)]
    prior = staircases(6, pairs, mean=1.5, variance=0.1, skewness=0.0, kurtosis=3.0)
    assert prior.admissible(np.random.default_rng(0).normal(size=(500, 15))).all()
    assert draw(prior).var(axis=0) == pytest.approx(1 / 7, rel=0.12)


def test_the_evidence_is_relative_to_the_admissible_part():
    fixed = {"mean": 1.5, "variance": 0.1, "skewness": 0.0, "kurtosis": 3.0}
    prior = staircases(3, [(0, 1), (0, 2), (1, 2)], rho=(-1, 0.9), **fixed)

    def log_likelihood(x):
        assert prior.joint.feasible(prior.space.columns(x)).all()
        return -2 * np.sum((x + 0.5) ** 2, axis=1)

    expected = np.log(np.exp(log_likelihood(draw(prior, 50_000))).mean())
    assert tmcmc(prior, log_likelihood, Seed(0)).log_evidence == pytest.approx(expected, abs=0.08)


def test_a_union_is_uniform_across_its_overlap_and_keeps_within():
    pieces = (Piece.box(np.array([0.0]), np.array([2.0])), Piece.box(np.array([1.0]), np.array([5.0])))
    values = draw(SetPrior(UncertaintySet((Block(("x",), pieces),), (Block.interval("x", 0, 4),))), 20_000)
    assert np.histogram(values, [0, 1, 2, 3, 4])[0] == pytest.approx(5000, rel=0.05)
