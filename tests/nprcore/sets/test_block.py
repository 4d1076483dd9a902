import numpy as np
import pytest

from nprcore.sets.block import Block, Piece

MATRIX = np.array([[2.0, 0, 0], [1, 1, 0], [-1, 0.5, 3]])


@pytest.mark.parametrize(("round_", "unit_volume"), [(True, 4 * np.pi / 3), (False, 8)])
def test_a_piece_in_mixed_units(round_, unit_volume):
    units = np.array([1e-9, 1, 1e11])
    piece = Piece(5 * units, units[:, None] * MATRIX, round_)
    u = piece.ball_from_normal(np.random.default_rng(0).standard_normal((50_000, 3)))
    assert piece.normalised(piece.point(u[:50])) == pytest.approx(u[:50], abs=1e-12)
    assert np.exp(piece.log_volume) == pytest.approx(unit_volume * 6 * 100)
    assert np.abs(piece.point(u) - piece.centre).max(axis=0) / piece.half_widths == pytest.approx(0.98, abs=0.02)


@pytest.mark.parametrize("round_", [True, False])
def test_the_ball_is_filled_evenly(round_):
    piece = Piece(np.zeros(3), np.eye(3), round_)
    u = piece.ball_from_normal(np.random.default_rng(0).standard_normal((200_000, 3)))
    assert np.mean(piece.norm(u) < 0.5) == pytest.approx(1 / 8, abs=0.003)
    assert np.mean(u > 0.5, axis=0) == pytest.approx(0.15625 if round_ else 0.25, abs=0.003)


def test_a_union():
    block = Block(("a",), (Piece.box(np.array([0.0]), np.array([2.0])), Piece.box(np.array([1.0]), np.array([7.0]))))
    assert block.bounds.tolist() == [[0, 7]]
    assert block.shares == pytest.approx([0.25, 0.75])
    assert block.holders(np.array([[0.0], [1.5], [7.0], [7.1]])).tolist() == [1, 2, 1, 0]


def test_a_fuzzy_block_survives_its_record():
    block = Block.from_record(Block(("a",), Block.interval("a", 1, 3).pieces, (1, 2)).to_record())
    assert [block.cut(level).bounds.tolist() for level in (1, 0.5, 0)] == [[[1, 3]], [[0.5, 3.5]], [[0, 4]]]
