"""The estimators of a failure probability. Each runs to a stated precision within a budget."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import LimitState
from nprcore.reliability.probability import importance_sampling, monte_carlo, subset_simulation
from nprcore.reliability.probability.plan import AUTO, Estimation, FailureProbabilities, SamplingPlan


@dataclass(frozen=True)
class Estimator:
    run: Callable[[Estimation], FailureProbabilities]
    plain: bool = False  # it draws only from the inputs' own distribution, and so do the searches that serve it
    uses_known_failures: bool = False


ESTIMATORS = {
    AUTO: Estimator(importance_sampling.importance_sampling_if_rare, uses_known_failures=True),
    monte_carlo.NAME: Estimator(monte_carlo.monte_carlo, plain=True),
    subset_simulation.NAME: Estimator(subset_simulation.subset_simulation),
    importance_sampling.NAME: Estimator(importance_sampling.importance_sampling, uses_known_failures=True),
}


def estimate_failure(
    limit_state: LimitState,
    plan: SamplingPlan,
    runner: Runner,
    seed: Seed,
    wanted: Sequence[int] | None = None,
    known_failures: Mapping[int, Array] | None = None,
) -> FailureProbabilities:
    """The probability that each requirement fails, and that any does. By default all of them are `wanted`."""
    wanted = range(len(limit_state.problem.requirements)) if wanted is None else wanted
    return ESTIMATORS[plan.estimator].run(Estimation(limit_state, plan, runner, seed, wanted, known_failures or {}))
