import numpy as np
import pytest

from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet

DISCS = Block(("a", "b"), (Piece(np.zeros(2), np.eye(2), True), Piece(np.array([1.5, 0]), 2 * np.eye(2), True)))
SPACE = UncertaintySet((Block.interval("c", 0, 4), DISCS))


@pytest.mark.parametrize("within", [(), (Block.interval("a", -0.5, 2),)])
def test_weighted_points_are_uniform(within):
    space, rng = UncertaintySet(SPACE.blocks, within), np.random.default_rng(0)
    x = space.from_normal(rng.standard_normal((200_000, space.normal_dimension)))
    plain = rng.uniform(*space.bounds.T, (300_000, 3))
    expected = np.mean(plain[space.contains(plain), 1] < 0.7)
    assert np.average(x[:, 1] < 0.7, weights=space.weights(x)) == pytest.approx(expected, abs=0.005)


def test_a_branch_takes_the_greatest_norm():
    first, second = SPACE.branches()
    u = np.array([[0.5, 3, 4], [-2, 0.3, 0.4]])
    assert first.gauge(u) == pytest.approx([5, 2])
    assert first.project(u) == pytest.approx(np.array([[0.5, 0.6, 0.8], [-1, 0.3, 0.4]]))
    assert first.farthest(u) == pytest.approx(np.array([[1, 0.6, 0.8], [-1, 0.6, 0.8]]))
    assert second.normalised(second.point(u)) == pytest.approx(u)


def test_keeping_drops_idle_blocks_and_sorts_the_rest():
    assert SPACE.keeping({"b"}).names == ("a", "b")
    assert SPACE.keeping({"b", "c"}).names == ("a", "b", "c")


def test_the_prior_survives_the_record():
    space = UncertaintySet.from_record(UncertaintySet(SPACE.blocks, (Block.interval("a", -5, 2),)).to_record())
    assert space.bounds.tolist() == [[0, 4], [-1, 2], [-2, 2]]
