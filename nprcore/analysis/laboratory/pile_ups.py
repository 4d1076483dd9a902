"""Values that are tied at the greatest or the least of them, as where tests were stopped or an instrument's range ends.

Rounding ties values too, but it ties the neighbouring ones about as often. So the rows at the extreme are compared with
those at the next few values, by a binomial test in which each step of the rounding is a cell.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset

_NEIGHBOURS = 5  # values; over so few the density hardly changes
_MOST_DIVISIONS = 20  # of the least gap between those values, in the search for the step of their rounding
_OFF_STEP = 0.06  # of a step, for values that were converted to other units and rounded again
_DENSITY_RATIO = 2.0  # by which a sound density may be higher at the extreme, as an exponential one is
_TIMES_NEIGHBOUR = 3  # a pile has this many times the rows of any neighbour, which repeated or coarse readings lack
_SIGNIFICANCE = 1e-3  # for each end, and small beside the 1 % that the undeclared columns share
_FEWEST_TIMES = 3  # different ones in a column of times; with two it may be a 0/1 status


@dataclass(frozen=True)
class PileUp:
    value: float
    side: int  # 1 at the greatest value, -1 at the least
    rows: Array  # whether each row is in it


def pile_ups(data: Dataset, output: str, numbers: Iterable[Array]) -> Iterator[PileUp]:
    """Among the exact values of all rows, or else of one test condition. `numbers` are the undeclared columns."""
    values, groups = data.outputs[output], data.groups[1]
    exact = data.censoring.get(output, np.zeros(data.rows)) == 0
    counted = exact.copy()
    if data.readings_of is not None:  # a specimen that is read twice alike counts once
        counted[:] = False
        counted[np.unique(np.column_stack([data.readings_of, values]), axis=0, return_index=True)[1]] = True
    starts = _starting_values(data, values, numbers)
    large = np.flatnonzero((np.bincount(groups) > _TIMES_NEIGHBOUR) & groups.any())
    for side in (1, -1):
        for rows in (exact, *(exact & (groups == group) for group in large)):
            own = side * values[rows & counted]
            if _is_piled_at_top(own) and (value := float(side * own.max())) not in starts:
                yield PileUp(value, side, rows & (values == value))
                break


def _is_piled_at_top(values: Array) -> bool:
    from scipy.special import bdtrc

    levels, counts = (own[::-1] for own in np.unique(values, return_counts=True))
    near = counts[1 : _NEIGHBOURS + 1]
    if len(near) < 2 or counts[0] < _TIMES_NEIGHBOUR * near.max():  # two values alone show no step
        return False
    step = _step(-np.diff(levels[: _NEIGHBOURS + 1]))
    if round(np.ptp(levels) / step) <= _NEIGHBOURS:  # one step may then hold nearly all of a sound sample
        return False
    if levels[0] <= 0 and round(-levels[0] / step) <= 1:  # a positive quantity may have any density next to zero
        return False
    share = _DENSITY_RATIO / (_DENSITY_RATIO + (levels[0] - levels[len(near)]) / step)
    ties = counts[0] - 1  # one row is at the extreme in any sample
    return bool(bdtrc(ties - 1, ties + near.sum(), share) < _SIGNIFICANCE)


def _step(gaps: Array) -> float:
    """The greatest length of which all the gaps are multiples, or else the least that was tried."""
    steps = gaps.min() / np.arange(1, _MOST_DIVISIONS + 1)
    multiples = gaps / steps[:, None]
    fitting = np.abs(multiples - multiples.round()).max(axis=1) < _OFF_STEP
    return float(steps[fitting.argmax() if fitting.any() else -1])


def _starting_values(data: Dataset, values: Array, numbers: Iterable[Array]) -> set[float]:
    """A value that all the readings at time zero share, or all the specimens' first readings."""
    times = [*data.conditions.values(), *(own for own in numbers if len(np.unique(own)) >= _FEWEST_TIMES)]
    starts = [values[own == 0] for own in times if own.any()]
    if data.readings_of is not None:
        starts.append(values[np.unique(data.readings_of, return_index=True)[1]])
    return {float(own[0]) for own in starts if len(own) > 1 and not np.ptp(own)}
