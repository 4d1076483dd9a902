"""A finished step of updating, as an entry of the summary and as warnings."""

from dataclasses import asdict
from typing import Any

from nprcore.updating.likelihood.abc import FEWEST_COMPARED
from nprcore.updating.likelihood.base import Obstacle
from nprcore.updating.samplers.base import Trouble
from nprcore.updating.steps import CompletedStep, StepResult

_SETTINGS = ("method", "data", "distance", "epsilon", "bins", "sampler", "kernel")
_RESULTS = (
    *("specimens", "features", "axes", "simulations", "first_order", "particles", "stages"),
    *("likelihoods", "model_calls", "log_evidence", "converged"),
)

_OBSTACLES = {
    Obstacle.NO_RANDOM_INPUT: "the model reads no random variable",
    Obstacle.DIFFERENT_CONDITIONS: "the specimens were tested under different conditions",
    Obstacle.FEW_SPECIMENS: f"there are fewer than {FEWEST_COMPARED} specimens",
}

_TROUBLES = {
    Trouble.NOT_EVALUATED: (
        "The model could not be run at {failures:,} of {evaluations:,} values of the unknowns "
        "({share:.1%} of those in the last stage). Such values are left out of the posterior."
    ),
    Trouble.COLLAPSED: (
        "The sampler collapsed: only {distinct} of its {particles} particles differ, so the intervals "
        "may be too narrow. Use more particles, or more simulations for each likelihood."
    ),
    Trouble.POOR_MIXING: (
        "The sampler's chains mixed poorly in {poor} of {stages} stages, so the intervals and the "
        "weights of separate modes may be wrong. Use more particles, or more simulations for each likelihood."
    ),
    Trouble.DRIFTING: "The sampler's particles were still drifting when it stopped. Use more particles.",
    Trouble.TEMPERING_STALLED: (
        "Tempering stalled at an exponent of {exponent:.3g} after {stages} stages, so the data are not fully "
        "used. Widen the kernel, or narrow the ranges of the unknowns."
    ),
    Trouble.LEVELS_STALLED: (
        "Subset simulation stalled after {levels} levels, short of the posterior. "
        "Widen the kernel, or narrow the ranges of the unknowns."
    ),
    Trouble.KRIGING_UNCONFIRMED: (
        "The Kriging surrogate was not confirmed within {budget:,} evaluations of the likelihood. Its last error "
        "in the log-likelihood was {error:.2g}, and two checks running must stay below {tolerance} and find no "
        "missed region. Allow more evaluations, use more simulations for each, or use TMCMC."
    ),
    Trouble.START_NOT_CONVERGED: "This step began from a posterior that had not converged.",
    Trouble.START_TOO_NARROW: (
        "The earlier step ruled out most of this step's posterior. Widen the earlier step's kernel."
    ),
    Trouble.SPECIMENS_NOT_FITTED: (
        "At {share:.0%} of the likely values of the unknowns, no inputs were found at which the model gives the "
        "readings of some specimen of '{step.data}'. Check for a reading that the model cannot reach, and that the "
        "model is smooth and prints enough digits."
    ),
    Trouble.OUTSIDE_KERNEL: (
        "No value of the unknowns comes within the {step.kernel} kernel of '{step.data}', so the intervals only "
        "mark the nearest miss. Raise `epsilon`, use the Gaussian kernel, or check the model."
    ),
}


def step_record(done: CompletedStep) -> dict[str, Any]:
    fields = asdict(done)
    record = {name: fields["step"][name] for name in _SETTINGS} | {name: fields[name] for name in _RESULTS}
    return {name: value for name, value in record.items() if value is not None}


def step_warnings(result: StepResult) -> list[str]:
    """Of the last step alone."""
    done, warnings = result.history[-1], []
    if done.obstacle:
        warnings.append(
            f"The distances of `method: abc` do not apply to '{done.step.data}', because {_OBSTACLES[done.obstacle]}, "
            "so the Gaussian likelihood was used. Leave the steps out, or write `method: gaussian`."
        )
    if done.read_as_noise:
        warnings.append(
            f"No random variable scatters {', '.join(done.read_as_noise)}, so the scatter in '{done.step.data}' was "
            "read as measurement noise: the intervals are for one value common to all specimens, not for the range of "
            "specimens. If specimens differ, give a variable a distribution with unknown mean and std; if not, give "
            "`noise`."
        )
    return warnings + [
        _TROUBLES[flag.trouble].format(step=done.step, **flag.numbers) for flag in result.posterior.flags
    ]
