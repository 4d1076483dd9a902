"""The particles that a sampler carries, the count of their likelihoods, and the checks on a finished run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError, RunError
from nprcore.updating.samplers.base import (
    Flag,
    Posterior,
    Prior,
    Trouble,
)

# These numbers were chosen by trial.
FEWEST_PARTICLES, FEWEST_PER_UNKNOWN = 20, 4
_USUAL_PARTICLES, _USUAL_PER_UNKNOWN = 600, 60
MOST_UNEVALUATED = 0.01  # the share of the last stage's likelihoods that may be NaN in a converged run
POOR_MIXING = 0.5  # the correlation with its start above which a chain has not mixed
_MOST_POOR_STAGES = 0.25  # the share of the stages that may mix poorly
_LEAST_DISTINCT = 0.5  # the share of the final particles that must differ
_PRIOR_ROUNDS = 50  # populations drawn from the prior in search of points whose likelihood is not zero
_LEAST_START = 0.25  # the share of a population that is enough such points


class NeverEvaluated(RunError):
    """The likelihood was NaN at every point tried."""


class ZeroLikelihood(RunError):
    """The likelihood was zero wherever it could be evaluated."""


@dataclass(frozen=True, eq=False)
class Population:
    z: Array  # (n, dimension)
    values: Array  # (n, d)
    logs: Array  # (n, k) log-likelihoods, never NaN; the last column is the posterior's

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, rows: Array) -> "Population":
        return Population(self.z[rows], self.values[rows], self.logs[rows])

    @classmethod
    def joined(cls, parts: Sequence["Population"]) -> "Population":
        return cls(*(np.vstack(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    def replaced(self, where: Array, other: "Population") -> "Population":
        pairs = zip(vars(other).values(), vars(self).values(), strict=True)
        return Population(*(np.where(where[:, None], new, old) for new, old in pairs))


class CountedLikelihood:
    """Calls a function of `columns` log-likelihoods at admissible points only, and counts its calls and failures."""

    def __init__(self, prior: Prior, function: Callable[[Array], Array], columns: int = 1) -> None:
        self.prior, self.function, self.columns = prior, function, columns
        self.evaluations = self.failures = 0

    def at(self, z: Array) -> Population:
        """Points that are inadmissible, or where the model failed, get a likelihood of zero."""
        return self.attempt(z)[0]

    def attempt(self, z: Array) -> tuple[Population, Array]:
        """As `at`, with the rows `(n,)` at which the model failed."""
        values, admissible = self.prior.locate(z)
        logs = np.full((len(z), self.columns), -np.inf)
        if count := int(admissible.sum()):
            logs[admissible] = np.asarray(self.function(values[admissible]), float).reshape(count, self.columns)
        failed = ~(logs.max(axis=1) < np.inf)
        logs[failed] = -np.inf
        self.evaluations += count
        self.failures += int(failed.sum())
        return Population(z, values, logs), failed

    def from_prior(self, n: int, rng: np.random.Generator) -> tuple[Population, float, float]:
        """Draws whose likelihood is not zero; the logarithm of their share of the prior; and its variance."""
        parts: list[Population] = []
        while len(parts) < _PRIOR_ROUNDS and sum(map(len, parts)) < _LEAST_START * n:
            drawn = self.at(self.prior.sample(n, rng))
            parts.append(drawn[np.isfinite(drawn.logs[:, -1])])
            self.require(self.failures < self.evaluations)
        population = Population.joined(parts)
        self.require(len(population) > 0)
        share = len(population) / (n * len(parts))
        return population, math.log(share), (1 - share) / len(population)

    def require(self, any_possible: bool) -> None:
        """Stop a run that has no point to go on from."""
        if self.failures == self.evaluations:
            raise NeverEvaluated(f"The model could not be run at any of the {self.evaluations:,} points tried.")
        if not any_possible:
            raise ZeroLikelihood(
                f"The likelihood is zero at all {self.evaluations:,} points tried. "
                "Use a wider or a Gaussian kernel, or check that the model can produce the data."
            )

    def failure_flags(self, unevaluated: float) -> list[Flag]:
        numbers = {"failures": self.failures, "evaluations": self.evaluations, "share": unevaluated}
        return [Flag(Trouble.NOT_EVALUATED, numbers)] if self.failures else []

    def conclude(
        self,
        population: Population,
        log_evidence: float,
        variance: float,
        stages: Sequence[dict[str, float]],
        flags: Sequence[Flag],
    ) -> Posterior:
        """The posterior, which has not converged if there are `flags` or the stages show some."""
        flags = list(flags)
        distinct = len(np.unique(population.z[:, 0]))
        poor = [stage["autocorrelation"] > POOR_MIXING for stage in stages]
        if distinct < _LEAST_DISTINCT * len(population):
            flags.append(Flag(Trouble.COLLAPSED, {"distinct": distinct, "particles": len(population)}))
        elif poor[-1] or np.mean(poor) > _MOST_POOR_STAGES:
            flags.append(Flag(Trouble.POOR_MIXING, {"poor": sum(poor), "stages": len(poor)}))
        unevaluated = stages[-1]["unevaluated"]
        return Posterior(
            population.z,
            population.values,
            population.logs[:, -1],
            float(log_evidence),
            math.sqrt(variance),
            self.evaluations,
            converged=not flags and unevaluated <= MOST_UNEVALUATED,
            flags=(*flags, *self.failure_flags(unevaluated)),
            stages=tuple(stages),
            unevaluated=unevaluated,
        )


def usual_particles(dimension: int, at_least: int = _USUAL_PARTICLES) -> int:
    return max(at_least, _USUAL_PER_UNKNOWN * dimension)


def particle_count(prior: Prior, asked: int | None, usual: int = _USUAL_PARTICLES) -> int:
    if not prior.dimension:
        raise InputError("there are no unknowns to update", hint="Give a variable or a parameter as a range.")
    fewest = max(FEWEST_PARTICLES, FEWEST_PER_UNKNOWN * prior.dimension)
    if asked is not None and asked < fewest:
        raise InputError(f"{asked} particles are too few", hint=f"Use at least {fewest}, or leave the number out.")
    return usual_particles(prior.dimension, usual) if asked is None else asked


def planned_moves(unknowns: int) -> int:
    """Roughly how often a particle's likelihood is evaluated in a whole run. Only for estimates of cost."""
    return 10 + 5 * unknowns


def normalised(log_weights: Array) -> tuple[Array, float]:
    """Weights whose greatest is one, and the logarithm of the mean of the given ones."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    return weights, float(top + np.log(weights.mean()))


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """`n` rows by systematic resampling, shuffled, so that any part of the result is a sample too."""
    edges = np.cumsum(weights)
    return rng.permutation(np.searchsorted(edges[:-1], (np.arange(n) + rng.random()) / n * edges[-1], side="right"))
