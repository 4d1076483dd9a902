"""From equally weighted posterior samples `(n, d)` to a set, to intervals and to modes.

The thesis reports each unknown's most probable value and an alpha-cut of its kernel density (4.2.4). The box of those
cuts loses the dependence between unknowns and claims no probability, so the default here is `posterior_set`.

A Gaussian mixture is fitted by BIC. Components that overlap form one mode. A mode becomes one ellipsoid, or one for
each of its components if that takes much less volume. Its radius is a quantile of the gauges of samples that were
held out of the fit, so it holds the stated share of the posterior and not just of the samples.

Where those ellipsoids reach far past the posterior's `Envelope`, the set is confined to it, and they are fitted again
to the samples within it. The set still holds the stated share.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import RandomVariable
from nprcore.numerics.mixture import Clustering, Mixture
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet
from nprcore.updating.posterior.envelope import Envelope

Admissible = Callable[[Array], Array]
"""From unknowns `(B, d)` to whether each row is possible, `(B,)`."""

_LEAST_SHARE = 0.005  # of a mode that is kept: half of 1 %, as the samples only estimate it
_OVERLAP = 0.01  # of the smaller of two components, to link them: that of equal Gaussians five deviations apart
_SAVING = 0.7  # the share of one ellipsoid's volume below which a union replaces it
_RESOLUTION = 1e-9  # the least width of a set, as a share of the prior's range
_ENVELOPE_RISK = 0.5  # of the posterior that a set leaves out, the part that its envelope may
_FAR_PAST = 0.5  # tail lengths beyond the envelope; for a normal posterior, about half a standard deviation
_OUTLINE_POINTS = 1000  # on each ellipsoid
_GRID = 1024  # points at which a marginal density is evaluated
_MOST_COMPONENTS = 12  # of the mixture; chosen by trial
_SILVERMAN, _NORMAL_IQR = 1.06, 1.349  # the factor in Silverman's rule; a normal's interquartile range, in deviations


@dataclass(frozen=True)
class Marginal:
    median: float
    interval: tuple[float, float]  # the central 95 %
    most_probable: float


@dataclass(frozen=True, eq=False)
class Mode:
    share: float  # of the posterior
    centre: Array  # (d,)


def posterior_set(
    values: Array,
    prior_space: UncertaintySet,
    level: float = 0.95,
    admissible: Admissible | None = None,
    untouched: Collection[str] = (),
    variables: Sequence[RandomVariable] = (),
) -> UncertaintySet:
    """One block of ellipsoids round `level` of each mode, within the prior. Every centre is a possible point.

    The unknowns in `untouched` stay out of that block, and only the prior confines them. The envelope is that of
    the random `variables`.
    """
    if not 0 < level < 1:
        raise ValueError("the level must lie between 0 and 1")
    names = tuple(name for name in prior_space.names if name not in untouched)
    columns = prior_space.positions(names)
    updated, bounds = values[:, columns], prior_space.bounds[columns]

    def possible(x: Array) -> Array:
        theta = np.tile(values.mean(axis=0), (len(x), 1))
        theta[:, columns] = x
        return prior_space.contains(theta) & (True if admissible is None else admissible(theta))

    def around(pieces: tuple[Piece, ...], *limits: Block) -> UncertaintySet:
        ranges = zip(prior_space.names, prior_space.bounds, strict=True)
        whole = [Block.interval(name, *ends) for name, ends in ranges if name in untouched]
        return UncertaintySet((Block(names, pieces), *whole), (*prior_space.blocks, *prior_space.within, *limits))

    pieces = _pieces(updated, bounds, level, possible)
    if all(variable.reads.isdisjoint(names) for variable in variables):
        return around(pieces)
    envelope = Envelope(names, updated, variables, 1 - _ENVELOPE_RISK * (1 - level), _in_lesser_modes(updated))
    if not (envelope.excess(_outline(pieces, bounds)) > _FAR_PAST).any():
        return around(pieces)
    held = envelope.held
    pieces = _pieces(updated[held], bounds, level / held.mean(), lambda x: possible(x) & (envelope.excess(x) <= 0))
    return replace(around(pieces, *envelope.intervals), bands=envelope.bands)


def _in_lesser_modes(values: Array) -> Array:
    """Which samples belong to a mode other than the greatest. An envelope would take a small one for a tail."""
    lesser = (mode.members for mode in _find_modes(_standardised(values))[1:])
    return np.any([np.zeros(len(values), bool), *lesser], axis=0)


def _standardised(values: Array) -> Array:
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)


def _outline(pieces: Sequence[Piece], bounds: Array) -> Array:
    """Points on the ellipsoids' surfaces, moved into the prior's ranges."""
    directions = np.random.default_rng(0).standard_normal((_OUTLINE_POINTS, len(bounds)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.vstack([piece.point(directions) for piece in pieces]).clip(*bounds.T)


def _pieces(values: Array, bounds: Array, level: float, admissible: Admissible) -> tuple[Piece, ...]:
    floor = np.maximum(_RESOLUTION * np.ptp(bounds, axis=1), 1e-13 * np.abs(bounds).max(axis=1))
    origin, unit = values.mean(axis=0), np.maximum(values.std(axis=0), floor)

    def possible(x: Array) -> Array:
        return admissible(origin + unit * x)

    found = _find_modes((values - origin) / unit)
    level = min(level / sum(mode.share for mode in found), 1)
    pieces = []
    for mode in found:
        whole = replace(mode.clusters, masses=mode.clusters.masses.sum(axis=0, keepdims=True))
        best = _ellipsoids(whole, level, possible)
        if len(mode.clusters.masses) > 1:
            parts = _ellipsoids(mode.clusters, level, possible)
            if np.logaddexp.reduce([piece.log_volume for piece in parts]) < best[0].log_volume + math.log(_SAVING):
                best = parts
        for piece in best:
            # The factor of `M Mᵀ + floor²`, without squaring a thin direction away.
            matrix = np.linalg.qr(np.vstack([piece.matrix.T, np.diag(floor / unit)]), mode="reduced").R.T
            pieces.append(Piece(origin + unit * piece.centre, unit[:, None] * matrix, round=True))
    return tuple(pieces)


def modes(values: Array) -> list[Mode]:
    """The separate modes, the greatest first."""
    return [Mode(mode.share, values[mode.members].mean(axis=0)) for mode in _find_modes(_standardised(values))]


def marginals(values: Array) -> list[Marginal]:
    """One for each column."""
    summaries = []
    for column in values.T:
        low, median, high = np.quantile(column, [0.025, 0.5, 0.975]).tolist()
        grid, density = _density(column)
        summaries.append(Marginal(median, (low, high), float(grid[density.argmax()])))
    return summaries


def alpha_cut(values: Array, alpha: float) -> Array:
    """`(d, 2)`: the outermost values at which each column's density is `alpha` times its peak."""
    if not 0 <= alpha <= 1:
        raise ValueError("alpha must lie between 0 and 1")
    return np.array([grid[density >= alpha * density.max()][[0, -1]] for grid, density in map(_density, values.T)])


def _density(column: Array) -> tuple[Array, Array]:
    """A Gaussian kernel density over the samples' range, mirrored at its ends so that a peak on a bound stays there.

    The bandwidth is Silverman's, with the spread taken from the shortest half of the samples, which sees one mode.
    """
    from scipy.ndimage import gaussian_filter1d

    ranked, n = np.sort(column), len(column)
    if (width := ranked[-1] - ranked[0]) == 0:
        return ranked[:1], np.ones(1)
    spread = min(column.std(), np.min(ranked[n // 2 :] - ranked[: n - n // 2]) / _NORMAL_IQR)
    places = np.minimum((column - ranked[0]) / width * _GRID, _GRID - 1).astype(int)
    bandwidth = max(_SILVERMAN * spread * n**-0.2 / width * _GRID, 0.5)
    density = gaussian_filter1d(np.bincount(places).astype(float), bandwidth, mode="reflect")
    return np.linspace(ranked[0], ranked[-1], _GRID), density


@dataclass(frozen=True, eq=False)
class _ModeMembers:
    members: Array  # (n,) bool
    clusters: Clustering  # of its members alone

    @property
    def share(self) -> float:
        return float(self.members.mean())


def _find_modes(x: Array) -> list[_ModeMembers]:
    from scipy.sparse.csgraph import connected_components

    clusters = Clustering.find(x, np.ones(len(x)), penalty=max(math.log(len(x)) / 2, 1), most=_MOST_COMPONENTS)
    masses, totals = clusters.masses, clusters.masses.sum(axis=1)
    overlaps = (masses / masses.sum(axis=0)) @ masses.T / np.minimum.outer(totals, totals)
    count, labels = connected_components(overlaps > _OVERLAP)
    homes = labels[masses.argmax(axis=0)]
    found = []
    for label in range(count):
        inside = homes == label
        members = inside[clusters.rows]
        if members.mean() >= _LEAST_SHARE:
            own, rows = masses[labels == label][:, inside], (np.cumsum(inside) - 1)[clusters.rows[members]]
            found.append(_ModeMembers(members, Clustering(clusters.points[inside], own / own.sum(), rows)))
    return sorted(found, key=lambda mode: -mode.share)


def _ellipsoids(clusters: Clustering, level: float, possible: Admissible) -> list[Piece]:
    """A contour of each component, all at the one radius that holds `level` of the held-out points."""
    mixture, points = clusters.mixture(), clusters.points
    centres = mixture.centres.copy()
    if not (allowed := possible(centres)).all():
        nearest = np.where(possible(points), mixture.distances(points), np.inf).argmin(axis=1)
        centres[~allowed] = points[nearest[~allowed]]

    def recentred(fitted: Mixture) -> Mixture:
        return replace(fitted, centres=np.where(allowed[:, None], fitted.centres, centres))

    squares = np.empty(len(points))
    for fold, fitted in enumerate(clusters.held_out()):
        rows = clusters.folds == fold
        squares[rows] = recentred(fitted).distances(points[rows]).min(axis=0)
    n = len(clusters.rows)
    radius = math.sqrt(np.sort(squares[clusters.rows])[min(math.ceil(level * (n + 1)), n) - 1]) or 1.0
    return [Piece(centre, radius * factor, True) for centre, factor in zip(centres, mixture.factors, strict=True)]
