"""BUS on an adaptive Kriging of the likelihood (thesis 2.3.2), for likelihoods that are costly to evaluate.

Each round fits a `LikelihoodKriging`, runs BUS on it, and evaluates one batch of the true likelihood. Half the batch is
drawn from the surrogate's posterior, tempered while the training points are still far from the peak. The other half
looks for regions that the surrogate misses: near the lower local maxima, and at the points of every level that it
leaves out with the least confidence, by the thesis's U function (eq. 2.14).

The thesis stops on the Kriging's own variance. Here, in two rounds running, the true log-likelihood must agree with the
surrogate at the fresh posterior points, and the other half of the batch must find nothing new. An error
with standard deviation `e` moves no posterior mean by more than about `e` standard deviations. No such check can see a
narrow mode that no training point comes near.
"""

import math
from dataclasses import replace

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.parallel import Seed
from nprcore.updating.samplers.base import (
    DEFAULT_OPTIONS,
    Flag,
    LogLikelihood,
    Posterior,
    Prior,
    SamplerOptions,
    Trouble,
)
from nprcore.updating.samplers.bus import subset_posterior
from nprcore.updating.samplers.population import (
    MOST_UNEVALUATED,
    CountedLikelihood,
    Population,
    normalised,
    particle_count,
)

# These numbers were chosen by trial.
TOLERANCE = 0.15  # of the root mean square error in the log-likelihood, over the posterior
_LEAST_HALF_BATCH, _HALF_BATCH_PER_UNKNOWN = 30, 5
_USUAL_BUDGET = 40  # half-batches
_EARLY_PARTICLES = 300  # enough for a round that cannot be the last
_TEMPERED_GAP = 4  # times d + 2: tempering brings the best training points this close in log-likelihood
_LINEAR_GAP = 3  # times d + 2: the tempered log-likelihood is fitted nearly untransformed this far below its peak
_EDGE_QUANTILE = 0.01  # of the log-likelihood over the posterior, taken as the posterior's edge
_SURPRISE = 1  # the error in the log-likelihood from which a point shows a missed region
_SLOPE_ERROR = 0.05  # the further error allowed far from the peak, as a share of the gap to it
_LARGEST_ERROR, _LARGEST_GAP = 1e3, 1e4  # stand in for infinite ones
_CANDIDATES = 4000  # for the U function


def planned_evaluations(unknowns: int, particles: int | None) -> int:
    return 100 * unknowns


def bus_kriging(
    prior: Prior,
    log_likelihood: LogLikelihood,
    seed: Seed,
    options: SamplerOptions = DEFAULT_OPTIONS,
    *,
    max_evaluations: int | None = None,
) -> Posterior:
    """`options.start` only supplies first training points. The result's `log_likelihood` is the surrogate's."""
    from nprcore.updating.samplers.likelihood_kriging import LikelihoodKriging

    n, d, rng, start = particle_count(prior, options.particles), len(prior.names), seed.rng(), options.start
    half = min(max(_LEAST_HALF_BATCH, _HALF_BATCH_PER_UNKNOWN * d), n)
    budget = _USUAL_BUDGET * half if max_evaluations is None else max_evaluations
    if budget < 4 * half:
        raise InputError(f"{budget} evaluations are too few for {d} unknowns", hint=f"Allow at least {4 * half}.")
    likelihood = CountedLikelihood(prior, log_likelihood)
    first = prior.sample(2 * half, rng)
    if start is not None:
        first[:half] = start.z[rng.choice(len(start.z), half, replace=len(start.z) < half)]
    known, failed = likelihood.attempt(first)
    while np.isfinite(known.logs).sum() < d + 2 and likelihood.evaluations + 4 * half <= budget:
        known, failed = _extend(known, failed, *likelihood.attempt(prior.sample(2 * half, rng)))
    likelihood.require(bool(np.isfinite(known.logs).any()))

    stages: list[dict[str, float]] = []
    surrogate, focus, agreed, confirmed = None, known.values, False, False
    while not confirmed and likelihood.evaluations + 2 * half <= budget:
        gaps = np.sort(known.logs.max() - known.logs[np.isfinite(known.logs)])
        exponent = min(1.0, _TEMPERED_GAP * (d + 2) / max(float(gaps[: 2 * d + 2].max()), 1e-300))
        linear_gap = _LINEAR_GAP * (d + 2) / exponent
        surrogate = LikelihoodKriging.fit(known[~failed], focus, linear_gap, surrogate, rng, options.executor)
        may_be_last = agreed or likelihood.evaluations + 4 * half > budget
        count = n if may_be_last else max(n // 2, min(n, _EARLY_PARTICLES), half)
        posterior, visited = _sample(prior, surrogate.log_likelihood, exponent, seed.child(len(stages)), count)
        edge_level = float(np.quantile(posterior.log_likelihood, _EDGE_QUANTILE)) / exponent
        candidates = _candidates(visited, known, failed, rng)
        probes, to_beat = surrogate.near_local_maxima(prior, known, edge_level, half // 2, rng)
        uncertain = candidates.z[surrogate.most_uncertain(candidates.values, edge_level, half - len(probes))]
        batch, lost = likelihood.attempt(np.vstack([posterior.z[:half], probes, uncertain]))
        known, failed = _extend(known, failed, batch, lost)

        true = batch.logs[:, 0]
        errors = np.clip(true - surrogate.log_likelihood(batch.values), -_LARGEST_ERROR, _LARGEST_ERROR)
        checks = errors[:half][~lost[:half]]
        error = math.sqrt(np.mean(checks**2)) if len(checks) >= half / 2 else _LARGEST_ERROR
        missed = int(np.sum((true > edge_level - _SURPRISE)[half:] & (errors[half:] > _SURPRISE)))
        probed = slice(half, half + len(to_beat))
        allowed = _SURPRISE + _SLOPE_ERROR * np.clip(surrogate.peak - true[probed], 0, _LARGEST_GAP)
        unforeseen = np.abs(errors[probed]) > allowed
        missed += int(np.sum((true[probed] > to_beat) & unforeseen))
        agrees = exponent == 1 and error <= TOLERANCE and not missed
        confirmed, agreed, focus = agrees and agreed, agrees, posterior.values
        stages.append(
            posterior.stages[-1]
            | {"exponent": exponent, "evaluations": likelihood.evaluations, "surrogate_error": error, "missed": missed}
        )
        options.progress(f"round {len(stages)}: surrogate's error {error:.2g}, {likelihood.evaluations:,} likelihoods")

    flags = list(posterior.flags)
    if not confirmed:
        flags.append(Flag(Trouble.KRIGING_UNCONFIRMED, {"budget": budget, "error": error, "tolerance": TOLERANCE}))
    unevaluated = float(lost[:half].mean())
    return replace(
        posterior,
        log_evidence=posterior.log_evidence + (normalised(checks)[1] if confirmed else 0.0),
        evidence_error=math.hypot(posterior.evidence_error, error / math.sqrt(len(checks)) if confirmed else error),
        evaluations=likelihood.evaluations,
        converged=not flags and unevaluated <= MOST_UNEVALUATED,
        flags=(*flags, *likelihood.failure_flags(unevaluated)),
        stages=tuple(stages),
        unevaluated=unevaluated,
    )


def _sample(
    prior: Prior, surrogate: LogLikelihood, exponent: float, seed: Seed, n: int
) -> tuple[Posterior, Population]:
    """BUS on the tempered surrogate, and the particles of all its levels."""
    levels: list[Population] = []
    likelihood = CountedLikelihood(prior, lambda values: exponent * surrogate(values))
    return subset_posterior(likelihood, n, seed.rng(), levels.append), Population.joined(levels)


def _candidates(visited: Population, known: Population, failed: Array, rng: np.random.Generator) -> Population:
    """Some of the visited points. The Kriging learns nothing where the model fails, so those places are left out."""
    from nprcore.surrogates.kernels import separations

    candidates = visited[rng.permutation(len(visited))[:_CANDIDATES]]
    if not failed.any():
        return candidates
    return candidates[~failed[separations(candidates.z, known.z).argmin(axis=1)]]


def _extend(known: Population, failed: Array, batch: Population, lost: Array) -> tuple[Population, Array]:
    return Population.joined([known, batch]), np.concatenate([failed, lost])
