"""The global search, on the unit cube of the design variables."""

from collections.abc import Callable

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.global_search import SearchSettings, minimize_globally
from nprcore.numerics.local_search import Objective
from nprcore.numerics.qmc import even_uniforms
from nprcore.sets.block import Piece
from nprcore.sets.product import Branch

# Each minimum is only a start for a more exact method, so the search is coarse.
_STEP, _GAIN, _ITERATIONS = 0.01, 0.01, 3
_STARTS = 8  # the most basins that are tried, if the calls allow
_SIZING_DESIGNS = 16  # a median needs no more, since it sets only a scale


def local_minima(function: Objective, dimension: int, rng: np.random.Generator, designs: float) -> list[Array]:
    """Lowest first, from trying about so many designs."""
    cube = Branch((Piece.box(np.zeros(dimension), np.ones(dimension)),))
    settings = SearchSettings(designs, _STARTS, _STEP, _GAIN, _ITERATIONS)
    minima = minimize_globally(lambda u: function(cube.point(u)), cube, np.empty((0, dimension)), rng, settings)
    return [cube.point(minimum.point[None])[0].clip(0, 1) for minimum in minima]


def typical_sizes(function: Callable[[Array], Array], dimension: int, rng: np.random.Generator) -> Array:
    """Of each of a function's columns over the cube, by which terms in different units can be compared."""
    columns = np.abs(function(even_uniforms(_SIZING_DESIGNS, dimension, rng))).T
    usable = [column[np.isfinite(column) & (column > 0)] for column in columns]
    return np.array([np.median(column) if len(column) else 1.0 for column in usable])
