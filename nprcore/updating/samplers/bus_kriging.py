"""BUS on an adaptive Kriging of the likelihood (thesis 2.3.2), for likelihoods that are dear to evaluate.

Each round fits the `surrogate`, runs BUS on it, and evaluates one batch of the true likelihood. Half the batch is drawn
from the surrogate's posterior, flattened while the training points are still far from the peak. The other half looks
for what it misses: uphill of lesser summits, and at the points of every level that it leaves out with the least
confidence, by the thesis's U function (eq. 2.14).

The thesis stops on the Kriging's own variance. Here, in two rounds running, the true log-likelihood must agree with the
surrogate at the fresh posterior points, and the other half of the batch must find nothing new. An error
with standard deviation `e` moves no posterior mean by more than about `e` standard deviations. No such check can see a
narrow mode that no training point comes near.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.parallel import Executor, Seed, Serial
from nprcore.surrogates.kernels import separations
from nprcore.updating.prior import Prior
from nprcore.updating.samplers.base import LogLikelihood, Posterior, Progress, quiet
from nprcore.updating.samplers.bus import subset_posterior
from nprcore.updating.samplers.likelihood_kriging import Surrogate
from nprcore.updating.samplers.population import MOST_UNEVALUATED, Likelihood, Population, normalised, particle_count

TOLERANCE = 0.15  # of the root mean square error in the log-likelihood, over the posterior
_FORESEEN = 0.05  # the relative error within which the surrogate already knows a slope
_CANDIDATES = 4000
_SERIAL = Serial()


def bus_kriging(
    prior: Prior,
    log_likelihood: LogLikelihood,
    seed: Seed,
    *,
    particles: int | None = None,
    start: Posterior | None = None,
    executor: Executor = _SERIAL,
    max_evaluations: int | None = None,
    progress: Progress = quiet,
) -> Posterior:
    """`start` only supplies first training points. The result's `log_likelihood` is the surrogate's."""
    n, d, rng = particle_count(prior, particles), len(prior.names), seed.rng()
    half = min(max(30, 5 * d), n)
    budget = 40 * half if max_evaluations is None else max_evaluations
    if budget < 4 * half:
        raise InputError(f"{budget} evaluations are too few for {d} unknowns", hint=f"Allow at least {4 * half}.")
    likelihood = Likelihood(prior, log_likelihood)
    first = prior.sample(2 * half, rng)
    if start is not None:
        first[:half] = start.z[rng.choice(len(start.z), half, replace=len(start.z) < half)]
    known, failed = likelihood.attempt(first)
    while np.isfinite(known.logs).sum() < d + 2 and likelihood.evaluations + 4 * half <= budget:
        known, failed = _extend(known, failed, *likelihood.attempt(prior.sample(2 * half, rng)))
    likelihood.require(bool(np.isfinite(known.logs).any()))

    stages: list[dict[str, Any]] = []
    surrogate, focus, agreed, confirmed = None, known.values, False, False
    while not confirmed and likelihood.evaluations + 2 * half <= budget:
        gaps = np.sort(known.logs.max() - known.logs[np.isfinite(known.logs)])
        exponent = min(1.0, 4 * (d + 2) / max(float(gaps[: 2 * d + 2].max()), 1e-300))
        surrogate = Surrogate.fit(known[~failed], focus, 3 * (d + 2) / exponent, surrogate, rng, executor)
        may_be_last = agreed or likelihood.evaluations + 4 * half > budget
        count = n if may_be_last else max(n // 2, min(n, 300), half)
        posterior, visited = _sample(prior, surrogate, exponent, seed.child(len(stages)), count)
        rim = float(np.quantile(posterior.log_likelihood, 0.01)) / exponent
        candidates = _candidates(visited, known, failed, rng)
        climbs, bars = surrogate.climbs(prior, known, rim, half // 2, rng)
        doubtful = candidates.z[surrogate.doubtful(candidates.values, rim, half - len(climbs))]
        batch, lost = likelihood.attempt(np.vstack([posterior.z[:half], climbs, doubtful]))
        known, failed = _extend(known, failed, batch, lost)

        true = batch.logs[:, 0]
        errors = np.clip(true - surrogate.log_likelihood(batch.values), -1e3, 1e3)
        checks = errors[:half][~lost[:half]]
        error = math.sqrt(np.mean(checks**2)) if len(checks) >= half / 2 else 1e3
        missed = int(np.sum((true > rim - 1)[half:] & (errors[half:] > 1)))
        climbed = slice(half, half + len(bars))
        unforeseen = np.abs(errors[climbed]) > 1 + _FORESEEN * np.clip(surrogate.peak - true[climbed], 0, 1e4)
        missed += int(np.sum((true[climbed] > bars) & unforeseen))
        agrees = exponent == 1 and error <= TOLERANCE and not missed
        confirmed, agreed, focus = agrees and agreed, agrees, posterior.values
        stages.append(
            posterior.stages[-1]
            | {"exponent": exponent, "evaluations": likelihood.evaluations, "surrogate_error": error, "missed": missed}
        )
        progress(f"round {len(stages)}: surrogate's error {error:.2g}, {likelihood.evaluations:,} likelihoods")

    faults = list(posterior.problems)
    if not confirmed:
        faults.append(
            f"The Kriging surrogate was not confirmed within {budget:,} evaluations of the likelihood. Its last error "
            f"in the log-likelihood was {error:.2g}, and two checks running must stay below {TOLERANCE} and find no "
            "missed region. Allow more evaluations, use more simulations for each, or use TMCMC."
        )
    unevaluated = float(lost[:half].mean())
    return replace(
        posterior,
        log_evidence=posterior.log_evidence + (normalised(checks)[1] if confirmed else 0.0),
        evidence_error=math.hypot(posterior.evidence_error, error / math.sqrt(len(checks)) if confirmed else error),
        evaluations=likelihood.evaluations,
        converged=not faults and unevaluated <= MOST_UNEVALUATED,
        problems=(*faults, *likelihood.failure_note(unevaluated)),
        stages=tuple(stages),
        unevaluated=unevaluated,
    )


def _sample(prior: Prior, surrogate: Surrogate, exponent: float, seed: Seed, n: int) -> tuple[Posterior, Population]:
    """BUS on the flattened surrogate, and the particles of all its levels."""
    levels: list[Population] = []
    likelihood = Likelihood(prior, lambda values: exponent * surrogate.log_likelihood(values))
    return subset_posterior(likelihood, n, seed.rng(), levels.append), Population.joined(levels)


def _candidates(visited: Population, known: Population, failed: Array, rng: np.random.Generator) -> Population:
    """Some of the visited points. The Kriging learns nothing where the model fails, so those places are left out."""
    candidates = visited[rng.permutation(len(visited))[:_CANDIDATES]]
    if not failed.any():
        return candidates
    return candidates[~failed[separations(candidates.z, known.z).argmin(axis=1)]]


def _extend(known: Population, failed: Array, batch: Population, lost: Array) -> tuple[Population, Array]:
    return Population.joined([known, batch]), np.concatenate([failed, lost])
