"""The shadow of an uncertainty set on the plane of two of its unknowns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nprcore.arrays import Array
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet

_ANGLES = np.linspace(0, 2 * np.pi, 97)


def shadow(piece: Piece, rows: Sequence[int]) -> Array:
    """A closed curve `(n, 2)`: an ellipse, or the polygon whose edges are the piece's own, sorted by direction."""
    centre, widths = piece.centre[list(rows)], piece.half_widths[list(rows)]
    edges = piece.matrix[list(rows)] / widths[:, None]
    if piece.round:
        turn, radii, _ = np.linalg.svd(edges, full_matrices=False)
        return centre + widths * (np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) * radii @ turn.T)
    edges = edges * np.where((edges[1] < 0) | ((edges[1] == 0) & (edges[0] < 0)), -1, 1)
    edges = edges.T[np.argsort(np.arctan2(np.abs(edges[1]), edges[0]))]
    corners = np.cumsum(np.vstack([-edges.sum(axis=0), 2 * edges, -2 * edges]), axis=0)
    return centre + widths * corners


def outlines(space: UncertaintySet, pair: Sequence[str], scale: float = 1.0) -> list[Array]:
    """One for each piece. Unknowns of different blocks are independent, so their shadows are rectangles."""
    first, second = (next(block for block in space.blocks if name in block.names) for name in pair)
    if first is second:
        return [shadow(piece.scaled(scale), [first.names.index(name) for name in pair]) for piece in first.pieces]
    return [
        np.array([[left, right, right, left, left], [low, low, high, high, low]]).T
        for left, right in _extents(first, pair[0], scale)
        for low, high in _extents(second, pair[1], scale)
    ]


def _extents(block: Block, name: str, scale: float) -> list[Array]:
    k = block.names.index(name)
    return [piece.centre[k] + scale * piece.half_widths[k] * np.array([-1, 1]) for piece in block.pieces]


def draw(axes: Axes, space: UncertaintySet, pair: Sequence[str], scale: float = 1.0, **style: Any) -> None:
    for curve in outlines(space, pair, scale):
        axes.plot(*curve.T, **style)


def draw_prior(axes: Axes, space: UncertaintySet, pair: Sequence[str], **style: Any) -> None:
    """The earlier set to which `space` is confined, where it cuts across the view."""
    if space.within and set(pair) <= set(UncertaintySet(space.within).names):
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        draw(axes, UncertaintySet(space.within), pair, **style)


def most_dependent(columns: Array) -> list[tuple[int, int]]:
    """Every pair of columns, the most correlated first."""
    strength = np.abs(np.nan_to_num(np.corrcoef(columns.T)))
    pairs = zip(*np.triu_indices(columns.shape[1], 1), strict=True)
    return sorted(((int(i), int(j)) for i, j in pairs), key=lambda pair: -round(float(strength[pair]), 9))


def thinned(values: Array, most: int) -> Array:
    """At most `most` rows, evenly spaced."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]
