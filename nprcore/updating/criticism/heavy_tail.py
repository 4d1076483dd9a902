"""Whether a tail that the model does not have bears on a requirement.

The tail is continued from a typical specimen, through the outermost one, to the target probability, as a power law.
The model is run only near the data, and the loss of margin is extrapolated from there.
"""

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.updating.criticism.extremes import Extreme
from nprcore.updating.criticism.failed_specimens import completed
from nprcore.updating.criticism.implied_inputs import implied_inputs
from nprcore.updating.criticism.measurements import specimen_of
from nprcore.updating.criticism.updated_model import UpdatedModel

_EXPONENT = 3  # that of Student's t with three degrees of freedom, the heaviest such tail with a variance
_PATH = (1.0, 2.0)  # in distances of the outermost specimen; the second shows a failure mode that is idle at the first
_DRAWS = 64  # of everything else
_MATERIAL = 0.5  # the share of a margin whose loss matters, since other variables need the rest


def tail_bears(model: UpdatedModel, data: Dataset, extreme: Extreme, target: float, rng: np.random.Generator) -> Array:
    """For each requirement. Where the budget or a failed run leaves it open, the tail is taken to bear on it."""
    owners = specimen_of(data)
    specimen = data.only([extreme.output]).take(np.flatnonzero(owners == owners[extreme.row]))
    implied, bears = implied_inputs(model, specimen), np.zeros(len(model.problem.requirements), bool)
    draws = min(model.runs_in_service // (len(_PATH) + 1), _DRAWS)
    if not draws or not implied.u.any():
        return ~bears
    reach, copies = max((data.specimens * target) ** (-1 / _EXPONENT), 1.0), np.zeros(draws, int)
    seed = rng.integers(2**63)

    def margins(stretch: float) -> Array:
        return model.margins(completed(model, implied.in_service(copies, stretch), np.random.default_rng(seed)))

    typical = margins(0.0)
    safe = typical > 0
    for stretch in (own for own in _PATH if own <= reach):
        loss = (np.where(safe, typical, 0.0) - margins(stretch)) * reach / stretch
        bears |= (safe & (loss > _MATERIAL * typical)).any(axis=0)
    return bears | ~safe.any(axis=0)
