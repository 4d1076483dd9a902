"""The unknowns that the tests do not inform, such as a service load or the dimensions of another part.

They pass through updating as they are. Inside one ellipsoid with the updated unknowns, their extremes could not be
met together with those unknowns' extremes, and the worst case would be understated.

A marginal posterior cannot show which they are: where a sum is measured, each term's marginal may stay as it was. So
posterior particles are given fresh values of them from the prior, and the measure is the Metropolis acceptance rate of
that move, which is 1 where the likelihood is flat. A solver's noise or rounding lowers the rate too, but as much for a
short move as for a long one. The rate is therefore taken relative to that of a short move in the same direction.

To keep an unknown's range wrongly costs width only: the others' set still holds its share of the posterior.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import Joint
from nprcore.sets.product import UncertaintySet

_MOST_LOSS = 0.3  # of the acceptance rate; a tilt of 0.1 nats, the least that counts as information, loses a quarter
_SHORT_MOVE = 0.2  # of the long one; where the likelihood is smooth and sharp, it is accepted five times as often
_LEAST_RATE = 0.3  # of short moves that is put down to noise: that of a log-likelihood which scatters by 1.5
_PROBES = (8, 32, 128, 256)  # the numbers of moves after which the test may stop; a clear case takes the first
_STANDARD_ERRORS = 3  # between the loss and its limit, to stop
_PAIRS = 8_000  # of a particle and a prior sample, among which the possible moves are sought
_NARROWED = 0.8  # of the prior's standard deviation; a marginal that moved and is narrower needs no test


def untouched_names(
    space: UncertaintySet,
    joint: Joint,
    informed: Collection[str],
    posterior: Array,
    prior: Array,
    log_likelihood: Callable[[Array], Array],
) -> set[str]:
    """The unknowns that can be redrawn together from the `prior`. `informed` are those whose marginal moved."""
    narrowed = posterior.std(axis=0) < _NARROWED * prior.std(axis=0)
    learnt = {name for name, narrow in zip(space.names, narrowed, strict=True) if narrow and name in informed}
    groups = [group for group in _groups(space, joint) if group.isdisjoint(learnt)]
    moves, names = _Moves(space, joint, posterior, prior, log_likelihood), set[str]().union(*groups)
    if not names or moves.loss(names) <= _MOST_LOSS:
        return names
    losses = [(group, moves.loss(group)) for group in groups]
    # Many slight effects can add up to a measured sum. Then only those stay that would be slight even if all added up.
    for most in (_MOST_LOSS, _MOST_LOSS / len(groups)):
        names = set[str]().union(*(group for group, loss in losses if loss <= most))
        if not names or moves.loss(names) <= _MOST_LOSS:
            return names
    return set()


def standing_ranges(space: UncertaintySet, untouched: Collection[str]) -> set[str]:
    """The untouched unknowns that the prior does not tie to an updated one, and that so keep all their range."""
    names = set[str]()
    for block in space.blocks:
        (piece, *others), own = block.pieces, set(block.names).intersection(untouched)
        is_box = not others and not piece.round and np.count_nonzero(piece.matrix) == len(block.names)
        if is_box or len(own) == len(block.names):
            names |= own
    return names


def _groups(space: UncertaintySet, joint: Joint) -> list[set[str]]:
    """Each unknown alone, but for those of a condition that also reads constants and so cannot be tested here.

    A staircase's moments go together too: the range of each is mostly what the others leave feasible.
    """
    groups = [{name} for name in space.names]
    together = [condition.names for condition in joint.conditions if not condition.names.issubset(space.names)]
    for names in [*together, *(variable.reads for variable in joint.variables if variable.family.rarely_feasible)]:
        if tied := [group for group in groups if group & names]:
            groups = [group for group in groups if group not in tied] + [set().union(*tied)]
    return groups


@dataclass(frozen=True, eq=False)
class _Moves:
    space: UncertaintySet
    joint: Joint
    posterior: Array
    prior: Array
    log_likelihood: Callable[[Array], Array]
    _known: dict[bytes, float] = field(default_factory=dict)  # log-likelihoods, so that no case is run twice

    def loss(self, names: Collection[str]) -> float:
        """The share of the acceptance rate that is lost by redrawing `names`; 1 if they cannot be redrawn."""
        moves, loss = self._possible_moves(names), 1.0
        for count in _PROBES if moves.size else ():
            start, *ends = self._logs(moves[:, :count])
            with np.errstate(invalid="ignore"):
                short, long = np.nan_to_num(np.exp(np.minimum(ends - start, 0)))  # a failed run is a rejection
            rate, n = max(short.mean(), _LEAST_RATE), len(start)
            loss = 1 - long.mean() / rate
            error = np.std(long - (1 - _MOST_LOSS) * short) / math.sqrt(n)
            if abs(loss - _MOST_LOSS) * rate > _STANDARD_ERRORS * error + 1 / n:
                break
        return float(loss)

    def _possible_moves(self, names: Collection[str]) -> Array:
        """`(3, moves, d)`: the particles, and the ends of their short and long moves."""
        rng = np.random.default_rng(0)
        start, fresh = rng.choice(self.posterior, _PAIRS), rng.choice(self.prior, _PAIRS)
        long = np.where([name in names for name in self.space.names], fresh, start)
        short = start + _SHORT_MOVE * (long - start)
        return np.array([start, short, long])[:, self._possible(short) & self._possible(long)]

    def _possible(self, cases: Array) -> Array:
        possible = self.space.contains(cases)
        for condition in self.joint.conditions:
            if condition.names.issubset(self.space.names):
                possible &= condition.holds(self.space.columns(cases))
        return possible

    def _logs(self, cases: Array) -> Array:
        rows = cases.reshape(-1, cases.shape[-1])
        if new := {row.tobytes(): row for row in rows if row.tobytes() not in self._known}:
            self._known.update(zip(new, self.log_likelihood(np.array(list(new.values()))).ravel(), strict=True))
        return np.reshape([self._known[row.tobytes()] for row in rows], cases.shape[:-1])
