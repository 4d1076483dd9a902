"""Tables from which a report draws the updated model against the data. Each is long: a row per point of a curve.

`pbox`: the predicted p-box of each scalar output, and of the most variable features of each history.
    `data`, `feature`: which panel the row belongs to.
    `probability`; `lower`, `median`, `upper`: the 2.5, 50 and 97.5 % points, over the posterior, of that quantile.
`pbox-observed`: `data`, `feature` and `value`, in rising order, and `probability`: a panel's empirical distribution
    function, or Kaplan and Meier's estimate. `censored` is 1 or -1 where the truth is above or below the value.
`histories`: only if a history was observed.
    `data`, `output`: which panel the row belongs to. `axis_label`, `axis`: what the history runs along.
    `observed_lower`, `observed_mean`, `observed_upper`, and `predicted_` likewise: the mean and the central 95 %.
    `misfit`, `misfit_error`: the observed less the predicted mean, and the standard error of the observed one.
    `unexplained`: the root mean square, over the specimens, of what is left when each is fitted by the model on its
    own. A sound model leaves only the measurement noise. NaN where the specimens had different test conditions or
    histories of unequal length.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset, Tables
from nprcore.numerics.statistics import product_limit
from nprcore.updating.posterior.prediction import BAND, LEVELS, Prediction, shown_steps

_MOST_PANELS = 12  # for each set of observations
_PANELS_PER_HISTORY = 2
_MOST_FITTED = 200  # specimens
_NEIGHBOURS, _NEIGHBOURS_PER_INPUT = 20, 10  # simulations through which a specimen's plane is fitted; chosen by trial

Rows = dict[str, Any]


def comparison_tables(predictions: Sequence[tuple[Dataset, Prediction]], random_inputs: int) -> Tables:
    parts: dict[str, list[Rows]] = {"pbox": [], "pbox-observed": [], "histories": []}
    for data, prediction in predictions:
        for feature in list(_shown_features(data))[:_MOST_PANELS]:
            panel = {"data": data.name, "feature": data.reducer.labels[feature]}
            lower, median, upper = np.quantile(prediction.quantiles[:, feature], [BAND[0], 0.5, BAND[1]], axis=0)
            parts["pbox"].append({**panel, "probability": LEVELS, "lower": lower, "median": median, "upper": upper})
            parts["pbox-observed"].append(panel | _empirical(data, feature))
        parts["histories"] += [_history(data, prediction, output, random_inputs) for output in data.histories]
    return {name: _stacked(rows) for name, rows in parts.items() if rows}


def _stacked(parts: list[Rows]) -> dict[str, Array]:
    columns = zip(*(np.broadcast_arrays(*part.values()) for part in parts), strict=True)
    return dict(zip(parts[0], map(np.concatenate, columns), strict=True))


def _empirical(data: Dataset, feature: int) -> Rows:
    values = data.features[feature]
    sides = data.censoring.get(data.reducer.outputs[feature], np.zeros(len(values), int))
    order = np.lexsort((sides, values))
    return {"value": values[order], "probability": product_limit(sides[order]), "censored": sides[order]}


def _shown_features(data: Dataset) -> Iterator[int]:
    """Of a history, the feature with most scatter in each of a few equal stretches."""
    outputs = np.array(data.reducer.outputs)
    for name in (name for name, values in data.outputs.items() if np.isfinite(values).all()):
        for rows in np.array_split(np.flatnonzero(outputs == name), _PANELS_PER_HISTORY):
            if rows.size:
                yield int(rows[data.scales[rows].argmax()])


def _history(data: Dataset, prediction: Prediction, output: str, random_inputs: int) -> Rows:
    label, axis = data.axis(output)
    shown = shown_steps(len(axis))
    measured = np.isfinite(data.outputs[output][:, shown]).any(axis=0)
    shown, bands = shown[measured], prediction.bands[output][..., measured]
    observed, simulated = data.outputs[output][:, shown], prediction.histories[output][:, measured]
    counts = np.isfinite(observed).sum(axis=0)
    (lower, upper), mean = np.nanquantile(observed, BAND, axis=0), np.nanmean(observed, axis=0)
    levels = (0.5, 0.5, 0.5) if random_inputs or output in data.noise else (BAND[0], 0.5, BAND[1])
    predicted = [np.quantile(bands[:, k], level, axis=0) for k, level in enumerate(levels)]
    deviation = np.sqrt(np.nansum((observed - mean) ** 2, axis=0) / np.maximum(counts - 1, 1))
    deviation[counts == 1] = data.noise.get(output, np.nan)
    alike = data.group_count == 1 and (counts == len(observed)).all()
    return {
        "data": data.name,
        "output": output,
        "axis_label": label,
        "axis": axis[shown],
        "observed_lower": lower,
        "observed_mean": mean,
        "observed_upper": upper,
        "predicted_lower": predicted[0],
        "predicted_mean": predicted[1],
        "predicted_upper": predicted[2],
        "misfit": mean - predicted[1],
        "misfit_error": deviation / np.sqrt(counts),
        "unexplained": _unexplained(observed, simulated, random_inputs) if alike else np.nan,
    }


def _unexplained(observed: Array, simulated: Array, random_inputs: int) -> Array:
    """Each specimen is fitted by the plane, of one dimension per random input, through its nearest simulations."""
    residuals, neighbours = [], _NEIGHBOURS + _NEIGHBOURS_PER_INPUT * random_inputs
    for specimen in observed[:_MOST_FITTED]:
        near = simulated[np.argsort(np.sum((simulated - specimen) ** 2, axis=1))[:neighbours]]
        centre = near.mean(axis=0)
        plane = np.linalg.svd(near - centre, full_matrices=False)[2][:random_inputs]
        residuals.append(specimen - centre - plane.T @ (plane @ (specimen - centre)))
    return np.sqrt(np.mean(np.square(residuals), axis=0))
