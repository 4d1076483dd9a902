"""What to tell a user whose data need the exact likelihood, when there is none."""

from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.updating.likelihood.base import Obstacle, structure_named

_REASONS = {
    Obstacle.NO_RANDOM_INPUT: (
        "no random variable makes the specimens differ",
        "Give a variable that the output reads a distribution. For `censored` alone, a `noise` will do.",
    ),
    Obstacle.STAIRCASE: (
        "a staircase, which is updated by comparing samples, lies behind them",
        "Give that variable a family, such as `weibull`.",
    ),
    Obstacle.NOT_INVERTIBLE: (
        "within the study's ranges, some reading comes from no value of its random variable, or from several",
        "Check the units and the ranges: the output must rise or fall steadily with the variable.",
    ),
    Obstacle.NO_CLOSED_FORM: (
        "several outputs share random variables and have no measurement error",
        "Give each its `noise`, or list all but one under `ignore`.",
    ),
    Obstacle.NO_NOISE: (
        "the readings cannot show the size of their measurement error",
        "Give its standard deviation as `noise`.",
    ),
    Obstacle.CENSORED_TOGETHER: (
        "a censored reading shares its random variables with other readings of the specimen",
        "Keep one reading of each specimen, or leave the censored readings' column out with `ignore`.",
    ),
}


def refusal(obstacle: Obstacle, data: Dataset) -> InputError:
    reason, hint = _REASONS[obstacle]
    if keys := structure_named(data):
        return InputError(
            f"no likelihood can allow for {keys} in '{data.name}': {reason}", place="observations", hint=hint
        )
    problem = f"'{data.name}' have no exact likelihood: {reason}"
    return InputError(problem, place="observations", hint=f"{hint} Or leave the steps out, to have them chosen.")
