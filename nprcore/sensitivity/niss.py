"""Non-intrusive imprecise stochastic simulation (thesis 1.1.3 and chapter 6): bounds, components and Sobol' indices.

`global` draws its sample evenly from across the set, and its components average over the other unknowns. `local`
draws half of it at the set's middle, and its components are cuts through that point. `hybrid` is local in the
distributions' parameters, and global in the unknowns that the model reads directly.

The thesis reads the bounds off the sum of the components. Here the reweighted estimate itself is searched, which
cuts no terms. Both extremes are polished on the model, the worst is challenged by a global search of the margin, and
then they are estimated on fresh samples like any others.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.numerics.local_search import minimize_locally
from nprcore.numerics.statistics import effective_sample_size
from nprcore.reliability.bounds.extreme_cases import ExtremeCase, ExtremeCaseSearch
from nprcore.reliability.bounds.extremes_over_set import Extremes, LocatedExtremes, columns_of
from nprcore.reliability.survey import Survey
from nprcore.sensitivity.components import Components
from nprcore.sensitivity.reweighting import Reweighting

LEAST_EFFECTIVE = 50
"""Effective failures at the worst case, below which the weights have degenerated."""

_MEAN_WEIGHT_ERROR = 0.3  # and so they have if their mean is this far from 1
_MEMBERS = 64  # of the p-box, from whose mixture the sample is drawn
_SURVEYED, _STARTS = 400, 100
_FIRST_SHARE = 8  # the first sample is one part in so many of the budget, which leaves three doublings
_LOCATING_PRECISION = 2.5  # times the final precision: the extremes are estimated again afterwards
_BOOTSTRAPS, _STUDENT = 20, 2.1  # replicates, and the 95 % point of Student's t for so many
_MOST_FAILURES = 20_000  # each is reweighted at every point searched
_DEGREE, _MOST_PAIRED = 3, 8  # of the components, and the leading unknowns that get second-order ones
_POLISHING_SIZE = 512
_ALONG = np.linspace(-1, 1, 11)


@dataclass(frozen=True)
class Variant:
    anchored: bool  # half the sample is drawn at the set's middle, and the components are cuts through it
    takes_direct_unknowns: bool  # those that the model reads, as against distributions' parameters


VARIANTS = {"hybrid": Variant(True, True), "local": Variant(True, False), "global": Variant(False, True)}


@dataclass(frozen=True)
class NissSettings:
    variant: str
    order: int
    samples: int | None
    precision: float


@dataclass(frozen=True)
class SobolIndex:
    parameters: list[str]
    index: float
    interval: Array


@dataclass(frozen=True)
class ComponentCurve:
    """A first-order component with its bootstrap band."""

    parameter: str
    value: Array
    effect: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class NissEstimate:
    samples: int
    lower: float
    upper: float
    lower_interval: Array
    upper_interval: Array
    effective_failures: float  # at the worst case
    mean_weight: float
    sobol: list[SobolIndex]
    components: list[ComponentCurve]

    @property
    def degenerate(self) -> bool:
        return self.effective_failures < LEAST_EFFECTIVE or abs(self.mean_weight - 1) > _MEAN_WEIGHT_ERROR


@dataclass(frozen=True)
class NissExtremes(LocatedExtremes):
    estimates: dict[str, NissEstimate]  # by requirement


def locate_by_niss(settings: NissSettings, search: ExtremeCaseSearch, posterior: Array | None) -> NissExtremes:
    region, variant, rng = search.region, VARIANTS[settings.variant], search.seed.child("niss").rng()
    members = rng.permutation(search.candidates)[: _MEMBERS // (1 + variant.anchored)]
    if variant.anchored:
        members = np.vstack([members, np.resize(region.anchors, members.shape)])
    sample = Reweighting(region, members, settings.order)
    if sample.direct and not variant.takes_direct_unknowns:
        problem = f"local NISS reweights distributions, and the model reads the unknown '{sample.direct[0]}' directly"
        raise InputError(problem, place="verify.variant", hint="Use `hybrid` or `global`.")
    points = region.sample(_SURVEYED, rng) if posterior is None else rng.permutation(posterior)[:_SURVEYED]
    starts = np.vstack([search.candidates, points[region.space.contains(points)][:_STARTS]])
    extremes = _enriched(sample, settings, search, starts)
    estimates, scores = {}, {}
    for column, name in columns_of(search).items():
        rows, worst = sample.failing(column, crashes_fail=True), extremes[column, True].point
        counts = np.vstack([np.ones(len(rows)), rng.poisson(1.0, (_BOOTSTRAPS, len(rows)))])
        lower, upper = sample.probability(np.array([extremes[column, False].point, worst]), rows, counts)
        surveyed = sample.probability(points, rows, counts)
        scores[name] = -ndtri(surveyed[:, 0].clip(1e-300, 1 - 1e-12))
        estimates[name] = NissEstimate(
            sample.n,
            lower[0],
            upper[0],
            _band(lower).clip(0),
            _band(upper).clip(0),
            _effective(sample, worst, column, True),
            sample.coverage(worst),
            *_components(sample, variant, points, surveyed, rows, counts),
        )
        if estimates[name].degenerate:
            extremes[column, True] = ExtremeCase(worst, 0.0, converged=False)
    for (column, greatest), extreme in extremes.items():
        worst_cases = [extremes[earlier, True].point for earlier in range(column)]
        extreme = _polished(search, extreme, column, greatest)
        extremes[column, greatest] = search.challenged(extreme, column, worst_cases) if greatest else extreme
    return NissExtremes(
        extremes, Survey(region.space.columns(points), scores, {}, next(reversed(scores), "")), estimates
    )


def _enriched(sample: Reweighting, settings: NissSettings, search: ExtremeCaseSearch, starts: Array) -> Extremes:
    """The sample is doubled until its extremes are well founded, or the budget is spent."""
    search.runner.doing("drawing the NISS sample")
    for round_ in itertools.count():
        n = settings.samples or max(sample.n, search.budget // _FIRST_SHARE)
        sample.enrich(n, search.runner, search.seed.child("niss", round_))
        extremes = {(c, g): _extreme(sample, starts, c, g) for c in columns_of(search) for g in (True, False)}
        effective = min((_effective(sample, extreme.point, *at) for at, extreme in extremes.items()), default=np.inf)
        precise = effective >= 1 / (_LOCATING_PRECISION * settings.precision) ** 2
        spent = 2 * sample.n > search.budget * 1.01  # each member's share is rounded up
        if precise or settings.samples or spent or len(sample.kept["x"]) > _MOST_FAILURES:
            break
    return extremes


def _polished(search: ExtremeCaseSearch, extreme: ExtremeCase, column: int, greatest: bool) -> ExtremeCase:
    """Noise in the weights can send an unknown of slight effect to the wrong end. A step on the model corrects that."""
    if not extreme.converged:
        return extreme
    with search.runner.seeking_failure():
        numbers = search.random_numbers("polish", size=min(search.size, _POLISHING_SIZE))
        return replace(extreme, point=replace(search, budget=0).descend(extreme.point, numbers, column, greatest).point)


def _band(replicates: Array) -> Array:
    """95 % limits from an estimate and its bootstrap replicates, along the last axis."""
    spread = _STUDENT * replicates[..., 1:].std(axis=-1, ddof=1)
    return np.array([replicates[..., 0] - spread, replicates[..., 0] + spread])


def _effective(sample: Reweighting, point: Array, column: int, greatest: bool) -> float:
    rows = sample.failing(column, crashes_fail=greatest)
    weights = sample.weights(point[None], rows)[0] if len(rows) else np.zeros(1)
    return float(effective_sample_size(weights))


def _extreme(sample: Reweighting, starts: Array, column: int, greatest: bool) -> ExtremeCase:
    region, rows, sign = sample.region, sample.failing(column, crashes_fail=greatest), 1 if greatest else -1

    def objective(points: Array) -> Array:
        return -sign * np.log(sample.probability(points, rows)[:, 0].clip(1e-300))

    start = starts[objective(starts).argmin()]
    branch, anchor = region.holding(start)
    u = branch.normalised(start[None])[0]
    end = minimize_locally(
        lambda v: objective(region.pull(branch.point(v), anchor)), branch, u, step=0.05, tolerance=0.005, iterations=15
    )
    return ExtremeCase(region.pull(branch.point(end.point[None]), anchor)[0], 0.0, end.converged)


def _components(
    sample: Reweighting, variant: Variant, points: Array, surveyed: Array, rows: Array, counts: Array
) -> tuple[list[SobolIndex], list[ComponentCurve]]:
    """Sobol' indices (eq. 1.53 and 6.8), and each first-order component with its bootstrap band."""
    region, names = sample.region, sample.region.space.names
    low, high = points.min(axis=0), points.max(axis=0)
    x = 2 * (points - low) / (high - low).clip(1e-300) - 1
    fitted = Components.fit(x, surveyed, _DEGREE)
    if sample.order > 1:
        leading = sorted(np.argsort(-fitted.variances(x)[:, 0])[:_MOST_PAIRED].tolist())
        fitted = Components.fit(x, surveyed, _DEGREE, list(itertools.combinations(leading, 2)))
    shares = fitted.variances(x) / surveyed.var(axis=0).clip(1e-300)
    groups = [[name] for name in names] + [[names[i], names[j]] for i, j in fitted.pairs]
    sobol = [SobolIndex(g, s[0], _band(s).clip(0, 1)) for g, s in zip(groups, shares, strict=True)]
    curves, anchor = [], region.anchors[0]
    middle = sample.probability(anchor[None], rows, counts)
    for i, name in enumerate(names):
        values = low[i] + (_ALONG + 1) / 2 * (high[i] - low[i])
        if not variant.anchored or name in sample.direct:
            effect = fitted.first_order(i, _ALONG)
        else:
            line = region.pull(np.where(np.arange(len(names)) == i, values[:, None], anchor), anchor)
            values, effect = line[:, i], sample.probability(line, rows, counts) - middle
        curves.append(ComponentCurve(name, values, effect[:, 0], *_band(effect)))
    return sorted(sobol, key=lambda entry: -entry.index), curves
