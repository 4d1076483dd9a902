"""Non-intrusive imprecise stochastic simulation (thesis 1.1.3 and chapter 6): bounds, components and Sobol' indices.

`global` draws its sample evenly from across the set, and its components average over the other unknowns. `local`
draws half of it at the set's middle, and its components are cuts through that point. `hybrid` is local in the
distributions' parameters, and global in the unknowns that the model reads directly.

The thesis reads the bounds off the sum of the components. Here the reweighted estimate itself is searched, which
cuts no terms. Both extremes are polished on the model, and then estimated on fresh samples like any others.
"""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.numerics.local_search import minimize_locally
from nprcore.reliability.bounds.extreme_cases import ExtremeCase, ExtremeCaseSearch
from nprcore.reliability.bounds.probability_bounds import SYSTEM, Extremes, columns_of
from nprcore.reliability.survey import Survey
from nprcore.sensitivity.components import Components
from nprcore.sensitivity.reweighting import Reweighting

_MEMBERS = 32
_SURVEYED = 400
_BOOTSTRAPS = 20
_LEAST_EFFECTIVE = 50
_MOST_FAILURES = 20_000
_ALONG = np.linspace(-1, 1, 11)


def locate(question: VerificationRequest, search: ExtremeCaseSearch) -> tuple[Extremes, Survey, Finding]:
    region, settings, rng = search.region, question.settings, search.seed.child("niss").rng()
    members = rng.permutation(search.candidates)[: _MEMBERS * (2 if settings.variant == "global" else 1)]
    if settings.variant != "global":
        members = np.vstack([members, np.resize(region.anchors, members.shape)])
    sample = Reweighting(region, members, settings.order)
    if settings.variant == "local" and sample.direct:
        problem = f"local NISS reweights distributions, and the model reads the unknown '{sample.direct[0]}' directly"
        raise InputError(problem, place="verify.variant", hint="Use `hybrid` or `global`.")
    points = (
        region.sample(_SURVEYED, rng) if question.posterior is None else rng.permutation(question.posterior)[:_SURVEYED]
    )
    starts = np.vstack([search.candidates, points[region.space.contains(points)][:100]])
    search.runner.doing("drawing the NISS sample")
    for round_ in itertools.count():  # enrichment: the sample is doubled until its extremes are well founded
        sample.enrich(
            settings.samples or max(sample.n, search.budget // 8), search.runner, search.seed.child("niss", round_)
        )
        extremes = {(c, g): _extreme(sample, starts, c, g) for c in columns_of(search) for g in (True, False)}
        effective = {at: _effective(sample, extreme.point, *at) for at, extreme in extremes.items()}
        precise = min(effective.values(), default=np.inf) >= 1 / (2.5 * settings.precision) ** 2
        if precise or settings.samples or 2 * sample.n > search.budget * 1.01 or len(sample.kept["x"]) > _MOST_FAILURES:
            break
    record, scores, curves, warnings = {}, {}, [], []
    for column, name in zip(columns_of(search), [*region.problem.requirements, SYSTEM], strict=False):
        rows = sample.failing(column, crashes_fail=True)
        counts = np.vstack([np.ones(len(rows)), rng.poisson(1.0, (_BOOTSTRAPS, len(rows)))])
        ends = sample.probability(np.array([extremes[column, g].point for g in (False, True)]), rows, counts)
        surveyed = sample.probability(points, rows, counts)
        scores[name] = -ndtri(surveyed[:, 0].clip(1e-300, 1 - 1e-12))
        sobol, own = _components(sample, settings.variant, points, surveyed, rows, counts)
        curves += [{"requirement": np.full(len(_ALONG), name, object), **curve} for curve in own]
        least, cover = effective[column, True], sample.coverage(extremes[column, True].point)
        about = {
            "variant": settings.variant,
            "samples": sample.n,
            "lower": ends[0, 0],
            "upper": ends[1, 0],
            "sobol": sobol,
        }
        errors = {"lower_ci": _band(ends[0]).clip(0), "upper_ci": _band(ends[1]).clip(0), "effective_failures": least}
        record[name] = {"niss": about | errors}
        if least < _LEAST_EFFECTIVE or abs(cover - 1) > 0.3:
            extremes[column, True] = ExtremeCase(extremes[column, True].point, 0.0, settled=False)
            warnings.append(
                f"The NISS weights for {name} have degenerated. Its worst case needs {_LEAST_EFFECTIVE} effective "
                f"failures and a mean weight near 1, and has {least:.0f} and {cover:.2f}. Raise `verify.budget`, or "
                "leave `method` out."
            )
    tables = (
        {"niss-components": {key: np.concatenate([curve[key] for curve in curves]) for key in curves[0]}}
        if curves
        else {}
    )
    extremes = {at: _polished(search, extreme, *at) for at, extreme in extremes.items()}
    survey = Survey(region.space.columns(points), scores, {}, next(reversed(scores), ""))
    return extremes, survey, Finding(record, tables, warnings)


def _polished(search: ExtremeCaseSearch, extreme: ExtremeCase, column: int, greatest: bool) -> ExtremeCase:
    """Noise in the weights can send an unknown of slight effect to the wrong end. A step on the model mends that."""
    if not extreme.settled:
        return extreme
    with search.runner.seeking_failure():
        inner = search.inner("polish", size=min(search.size, 512))
        return replace(extreme, point=replace(search, budget=0).climb(extreme.point, inner, column, greatest).point)


def _band(replicates: Array) -> Array:
    """95 % limits from an estimate and its bootstrap replicates, along the last axis."""
    spread = 2.1 * replicates[..., 1:].std(axis=-1, ddof=1)
    return np.array([replicates[..., 0] - spread, replicates[..., 0] + spread])


def _effective(sample: Reweighting, point: Array, column: int, greatest: bool) -> float:
    rows = sample.failing(column, crashes_fail=greatest)
    weights = sample.weights(point[None], rows)[0] if len(rows) else np.zeros(1)
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))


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
    return ExtremeCase(region.pull(branch.point(end.point[None]), anchor)[0], 0.0, end.settled)


def _components(
    sample: Reweighting, variant: str, points: Array, surveyed: Array, rows: Array, counts: Array
) -> tuple[list[dict[str, Any]], list[dict[str, Array]]]:
    """Sobol' indices (eq. 1.53 and 6.8), and each first-order component with its bootstrap band."""
    region, names = sample.region, sample.region.space.names
    low, high = points.min(axis=0), points.max(axis=0)
    x = 2 * (points - low) / (high - low).clip(1e-300) - 1
    fitted = Components.fit(x, surveyed, 3)
    if sample.order > 1:
        leading = sorted(np.argsort(-fitted.variances(x)[:, 0])[:8].tolist())
        fitted = Components.fit(x, surveyed, 3, list(itertools.combinations(leading, 2)))
    shares = fitted.variances(x) / surveyed.var(axis=0).clip(1e-300)
    groups = [[name] for name in names] + [[names[i], names[j]] for i, j in fitted.pairs]
    sobol = [
        {"parameters": g, "index": s[0], "interval": _band(s).clip(0, 1)} for g, s in zip(groups, shares, strict=True)
    ]
    curves, anchor = [], region.anchors[0]
    middle = sample.probability(anchor[None], rows, counts)
    for i, name in enumerate(names):
        values = low[i] + (_ALONG + 1) / 2 * (high[i] - low[i])
        if variant == "global" or name in sample.direct:
            effect = fitted.first_order(i, _ALONG)
        else:
            line = region.pull(np.where(np.arange(len(names)) == i, values[:, None], anchor), anchor)
            values, effect = line[:, i], sample.probability(line, rows, counts) - middle
        lower, upper = _band(effect)
        curves.append(
            {
                "parameter": np.full(len(values), name, object),
                "value": values,
                "effect": effect[:, 0],
                "lower": lower,
                "upper": upper,
            }
        )
    return sorted(sobol, key=lambda entry: -entry["index"]), curves
