"""What every sampler takes and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nprcore.arrays import Array

LogLikelihood = Callable[[Array], Array]
"""Deterministic, from unknowns `(B, d)` to `(B,)`. NaN means that the model could not be run there."""

Progress = Callable[[str], None]


def quiet(message: str) -> None:
    """The `Progress` that shows nothing."""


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
    problems: tuple[str, ...] = ()  # plain sentences for the user
    stages: tuple[dict[str, Any], ...] = ()
    unevaluated: float = 0.0  # the share of the last stage's proposals whose likelihood was NaN
