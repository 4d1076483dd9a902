"""Whether the updated model can reproduce data that have an exact likelihood.

Replicas of a series would need its whole plan, such as when each test would have been stopped. So the tests of
`predictive_check` are made on the specimens' normal scores at the best particle instead. A censored score is drawn
beyond its bound, and replicas share a part within each batch. Repeated readings are also tested by what each
specimen's own fit leaves: it must be no greater than the given noise, and have no shape that all specimens share.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.updating.likelihood.exact.likelihood import ExactLikelihood
from nprcore.updating.likelihood.exact.repeated_readings import RepeatedReadings
from nprcore.updating.likelihood.exact.specimens import IMPOSSIBLE, Rig, Scores, Specimens
from nprcore.updating.posterior.predictive_check import (
    Discrepancy,
    PredictiveCheck,
    Statistic,
    last_digit,
    statistics,
    trends,
)

_REPLICAS, _MOST_SPECIMENS = 400, 2_000
_LEAST_SHARE = 0.3  # of the replicas' variance that lies between batches, since a few batches understate it
_EXCESS_NOISE = 1.25  # a noise understated by less than this factor does no harm
_SHARED_MISFIT = 0.5  # nor does a shape of less than this share of the noise
_MOST_BLUR = 0.7  # in normal scores; enough for a last digit as great as the scatter
_DEGREE = 3  # of the polynomials in which such a shape is sought


def impossible(likelihood: ExactLikelihood, rig: Rig, case: Array) -> list[Discrepancy]:
    """The outputs with a reading that cannot occur at this case."""
    found = []
    for own in likelihood.scores(rig, case[None]):
        exact = (own.sides == 0) & (own.log_density <= IMPOSSIBLE)
        if (exact | (special.log_ndtr(-own.sides * own.values) <= IMPOSSIBLE)).any():
            found.append(Discrepancy(Statistic.SUPPORT, own.outputs))
    return found


def check_scores(likelihood: ExactLikelihood, rig: Rig, case: Array, rng: np.random.Generator) -> PredictiveCheck:
    specimens = likelihood.specimens
    tests = [test for own in likelihood.scores(rig, case[None]) for test in _of_scores(own, specimens, rng)]
    for factor in likelihood.factors:
        if isinstance(factor, RepeatedReadings):
            for name, residuals, degrees_of_freedom in factor.residuals(rig, specimens, case):
                chance = special.chdtrc(degrees_of_freedom, np.nansum(residuals**2) / _EXCESS_NOISE**2)
                tests.append((float(chance), Discrepancy(Statistic.NOISE, (name,))))
                tests += _of_residuals(name, residuals, specimens)
    return PredictiveCheck.of(tests)


def _of_scores(own: Scores, specimens: Specimens, rng: np.random.Generator) -> Iterator[tuple[float, Discrepancy]]:
    if not own.values.any():  # no random variable lies behind these outputs
        return
    chosen = rng.permutation(np.repeat(np.arange(len(own.sides)), specimens.weights.astype(int)))[:_MOST_SPECIMENS]
    scores, sides = own.values[0, chosen], own.sides[chosen]
    beyond = -sides * special.ndtri_exp(special.log_ndtr(-sides * scores) + np.log(rng.random(len(scores))))
    scores, replicas = np.where(sides == 0, scores, beyond), rng.standard_normal((_REPLICAS, len(chosen)))
    if specimens.batches is not None:
        batches = specimens.batches[chosen]
        means = np.bincount(batches, scores) / np.maximum(np.bincount(batches), 1)
        share = max(1 - np.mean((scores - means[batches]) ** 2), _LEAST_SHARE)
        shared = rng.standard_normal((_REPLICAS, len(means)))[:, batches]
        replicas = np.sqrt(share) * shared + np.sqrt(1 - share) * replicas
    contrasts = dict(trends(specimens.data, specimens.first_rows[chosen]))
    series, blur = np.vstack([scores, replicas]), _blur(specimens.data, own.outputs)
    series = (series + blur * rng.standard_normal(series.shape)) / np.hypot(1, blur)
    for kind, condition, statistic in statistics(series, contrasts):
        excess = (statistic[0] - statistic[1:].mean()) / max(statistic[1:].std(), 1e-12)
        # Readings that leave a variable open give scores that scatter too little, and so does an overstated noise.
        excess = max(excess, 0) if kind is Statistic.SCATTER else abs(excess)
        yield float(2 * special.ndtr(-excess)), Discrepancy(kind, own.outputs, condition=condition)


def _blur(data: Dataset, outputs: tuple[str, ...]) -> float:
    """The readings' last digit over their scatter, so that rounding is no misfit."""
    readings = (data.outputs[name][np.isfinite(data.outputs[name])] for name in outputs)
    return min(max(last_digit(values) / (values.std() or 1.0) for values in readings), _MOST_BLUR)


def _of_residuals(name: str, residuals: Array, specimens: Specimens) -> Iterator[tuple[float, Discrepancy]]:
    data, measured = specimens.data, np.isfinite(residuals)
    owners, left = np.broadcast_to(specimens.owners[:, None], residuals.shape)[measured], residuals[measured]
    for along, places in _places(data, name):
        distinct, ranks = np.unique(np.broadcast_to(places, residuals.shape)[measured], return_inverse=True)
        basis = np.linalg.qr(np.vander(ranks / len(distinct), min(len(distinct), _DEGREE + 1), increasing=True))[0]
        for shape in basis.T:
            parts = np.bincount(owners, shape * left)
            # The scatter between specimens allows for noise that is correlated along a path.
            error = max(np.sqrt(len(parts)) * parts.std(), 1.0)
            matters = abs(parts.sum()) > _SHARED_MISFIT * np.sqrt(left.size)
            p_value = 2 * special.stdtr(max(len(parts) - 1, left.size * (error == 1)), -abs(parts.sum()) / error)
            yield float(p_value) if matters else 1.0, Discrepancy(Statistic.TREND, (name,), condition=along)


def _places(data: Dataset, name: str) -> Iterator[tuple[str, Array]]:
    yield from ((condition, values[:, None]) for condition, values in data.conditions.items())
    if name in data.histories:
        yield data.axis(name)
