"""The noise of repeated readings where it is not given: what is left when each specimen is fitted on its own."""

from dataclasses import replace

import numpy as np

from nprcore.features.dataset import Dataset
from nprcore.updating.criticism.implied_inputs import implied_inputs
from nprcore.updating.criticism.updated_model import UpdatedModel

_FITTING = 0.8  # the share of the budget for the fits; the rest gives their residuals
_ERRORS = 1  # standard errors added to the estimate, since too small a noise would count against the specimens


def with_reading_noise(model: UpdatedModel, data: Dataset) -> Dataset:
    """Unchanged where the budget, or the number of readings, leaves nothing to estimate it from."""
    if data.readings_of is None or not data.without_noise:
        return data
    implied, noise = implied_inputs(model.with_share(_FITTING), data), dict(data.noise)
    fitted = np.flatnonzero(implied.u.any(axis=1))
    fitted = fitted[np.cumsum(np.bincount(data.readings_of)[fitted]) <= model.runs_as_tested(data)]
    if not (rows := np.flatnonzero(np.isin(data.readings_of, fitted))).size:
        return data
    owners = data.readings_of[rows]
    predicted = model.measure(data, implied.inputs.values(implied.u[owners], model.conditions(data, rows)))
    conditions_each = np.bincount(np.unique(np.column_stack([owners, data.groups[1][rows]]), axis=0)[:, 0])
    for name in data.without_noise:
        residuals = data.outputs[name][rows] - predicted[name]
        spent = np.minimum(conditions_each * residuals[0].size, len(implied.inputs.names)).sum()
        exact = np.isfinite(residuals) & (data.censoring[name][rows] == 0 if name in data.censoring else True)
        if (degrees_of_freedom := exact.sum() - spent) > 0 and (squares := np.sum(residuals[exact] ** 2)):
            noise[name] = float(np.sqrt(squares / degrees_of_freedom) * (1 + _ERRORS / np.sqrt(2 * degrees_of_freedom)))
    return replace(data, noise=noise)
