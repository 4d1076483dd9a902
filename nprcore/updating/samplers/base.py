"""What every sampler takes and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Protocol

import numpy as np

from nprcore.arrays import Array
from nprcore.parallel import Executor, Serial

LogLikelihood = Callable[[Array], Array]
"""Deterministic, from unknowns `(B, d)` to `(B,)`. NaN means that the model could not be run there."""


class Prior(Protocol):
    """A map from a space `z` to the unknowns. The prior of `z` is N(0, I) where admissible, and zero elsewhere."""

    @property
    def names(self) -> tuple[str, ...]:
        """Of the `d` unknowns."""

    @property
    def dimension(self) -> int:
        """Of `z`."""

    def locate(self, z: Array) -> tuple[Array, Array]:
        """From `(B, dimension)` to the unknowns `(B, d)`, and whether each point is admissible `(B,)`."""

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """`(n, dimension)` admissible points."""

    def log_admissible_share(self, rng: np.random.Generator) -> tuple[float, float]:
        """The logarithm of the share of N(0, I) that is admissible, and the variance of that estimate."""


class Trouble(StrEnum):
    """What can go wrong in a run of a sampler. The comments name the numbers that a `Flag` gives with each."""

    NOT_EVALUATED = auto()  # the likelihood was NaN at `failures` of `evaluations` points, `share` of the last stage's
    COLLAPSED = auto()  # only `distinct` of the `particles` differ
    POOR_MIXING = auto()  # in `poor` of the `stages`
    DRIFTING = auto()
    TEMPERING_STALLED = auto()  # at `exponent`, after `stages`
    LEVELS_STALLED = auto()  # after `levels`
    KRIGING_UNCONFIRMED = auto()  # within `budget` evaluations, with the last `error` against the `tolerance`
    START_NOT_CONVERGED = auto()
    START_TOO_NARROW = auto()  # the earlier likelihood is zero over most of the posterior
    OUTSIDE_KERNEL = auto()  # no particle is within a bounded ABC kernel
    SPECIMENS_NOT_FITTED = auto()  # the search for some specimen's inputs fails at a `share` of the posterior


@dataclass(frozen=True)
class Flag:
    trouble: Trouble
    numbers: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally weighted particles, with their cost and whether they can be trusted."""

    z: Array  # (n, dimension), in the prior's standard normal space
    values: Array  # (n, d), the unknowns
    log_likelihood: Array  # (n,)
    log_evidence: float
    evidence_error: float  # the standard error of `log_evidence`
    evaluations: int  # of the likelihood, by the call that made this posterior
    converged: bool
    flags: tuple[Flag, ...] = ()  # each denies convergence, except a few evaluations that failed
    stages: tuple[dict[str, float], ...] = ()  # each stage's diagnostics
    unevaluated: float = 0.0  # the share of the last stage's proposals whose likelihood was NaN
    by_tmcmc: bool = False  # whether another sampler gave up, and TMCMC took over


def _quiet(label: str) -> None:
    """Shows no progress."""


@dataclass(frozen=True, eq=False)
class SamplerOptions:
    """A sampler ignores the options that it has no use for."""

    particles: int | None = None  # by default, a number that grows with the unknowns
    start: Posterior | None = None  # of an earlier likelihood, under the same prior
    bridge: Callable[[Array], Array] | None = None  # with `start`: the earlier and the later log-likelihood, `(B, 2)`
    executor: Executor = field(default_factory=Serial)
    progress: Callable[[str], None] = _quiet


DEFAULT_OPTIONS = SamplerOptions()
