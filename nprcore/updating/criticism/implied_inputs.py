"""The inputs that each specimen's measurements imply: the likeliest at which the model gives those measurements.

The inputs are the random variables that move a measured output or, if none does, the unknowns that do. Gauss-Newton
steps find the mode under a normal approximation of their distribution, in logarithms for a positive family. Where the
measurements determine the inputs, that is the model's inverse, even outside a variable's support. Where they do not,
it is about the conditional mean, which scatters less than the true inputs and so fails less often.

An unknown has one value for all specimens, so a specimen gets its own only as far as noise cannot explain it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.distributions.base import Positive
from nprcore.distributions.joint import Fixed, Joint
from nprcore.features.dataset import Dataset
from nprcore.updating.criticism.measurements import first_rows, nearest_to, noise_allowances, resolution, specimen_of
from nprcore.updating.criticism.updated_model import UpdatedModel, as_columns

_STEP = 0.02  # of a finite difference, in standard deviations: wide enough for a solver that prints five digits
_ROUNDING = 1e-11  # a relative change below this is none
_LEAST_ERROR = 0.02  # of a measurement, as a share of the scatter: the misfit that the fit test lets pass
_MOST_ITERATIONS, _USUAL_ITERATIONS = 20, 4
_LONGEST_STEP, _SETTLED = 4.0, 1e-3  # in standard deviations
_UNDETERMINED = 0.01  # the share of its variance that an input may keep and still count as determined
_SUPPORT = 8.0  # the normal score at which a distribution is taken to end


@dataclass(frozen=True, eq=False)
class Inputs:
    """Some inputs, as functions of coordinates `u` that are about standard normal."""

    model: UpdatedModel
    names: tuple[str, ...]

    def values(self, u: Array, fixed: Fixed) -> dict[str, Array]:
        """Every variable at `u` `(n, len(names))`, given the constants. The other inputs are at their medians."""
        model, known = self.model, {**fixed, **self.model.central}
        values: dict[str, Array] = dict(known)
        coordinates = dict(zip(self.names, u.T, strict=True))
        for variable in model.problem.joint.variables:
            low, median, high = variable.family.from_normal(np.array([[-1.0, 0.0, 1.0]]), variable.at(known)).T
            own = coordinates.get(variable.name, 0.0)
            if isinstance(variable.family, Positive) and (low > 0).all():
                values[variable.name] = median * (high / low) ** (own / 2)
            else:
                values[variable.name] = median + own * (high - low) / 2
        for name, width in zip(model.prior.names, np.ptp(model.prior.bounds, axis=1), strict=True):
            values[name] = known[name] + coordinates.get(name, 0.0) * width / np.sqrt(12)
        return as_columns(values, len(u))

    def linearised(self, data: Dataset, rows: Array, u: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Each output `(rows, steps)` and its slopes `(rows, steps, inputs)`. A scalar has one step."""
        count = len(self.names) + 1
        shifted = (u[:, None] + _STEP * np.eye(count, count - 1, -1)).reshape(len(u) * count, count - 1)
        points = self.values(shifted, self.model.conditions(data, np.repeat(rows, count)))
        outputs, slopes = {}, {}
        for name, values in self.model.measure(data, points).items():
            values = values.reshape(len(rows), count, -1).transpose(0, 2, 1)
            change = values[..., 1:] - values[..., :1]
            outputs[name] = values[..., 0]
            slopes[name] = np.where(np.abs(change) > _ROUNDING * np.abs(values[..., :1]), change / _STEP, 0.0)
        return outputs, slopes


@dataclass(frozen=True, eq=False)
class ImpliedInputs:
    inputs: Inputs
    held: tuple[str, ...]  # unknowns that move the measurements, and so must stay at `model.central`
    u: Array  # (specimens, inputs); zero for a specimen that the budget did not reach
    determined: Array  # (specimens, inputs)

    def in_service(self, specimens: Array, stretch: float = 1.0) -> dict[str, Array]:
        """The inputs of these specimens, moved `stretch` times as far from a typical one's."""
        model = self.inputs.model
        values = self.inputs.values(stretch * self.u[specimens], model.problem.fixed)
        for variable in model.problem.joint.variables:
            if variable.name in self.inputs.names:
                parameters = variable.at({**model.problem.fixed, **model.central})
                ends = variable.family.from_normal(np.array([[-_SUPPORT, _SUPPORT]]), parameters)[0]
                determined = self.determined[specimens, self.inputs.names.index(variable.name)]
                values[variable.name] = np.where(determined, values[variable.name], values[variable.name].clip(*ends))
        return {name: values[name] for name in (*self.inputs.names, *self.held)}


def correlation_matrix(joint: Joint, fixed: Fixed, names: Sequence[str]) -> Array:
    """The copula's, between the named variables. An unknown is independent of everything."""
    matrix = np.eye(len(names))
    for first, second, rho in joint.correlations:
        if joint.names[first] in names and joint.names[second] in names:
            i, j = names.index(joint.names[first]), names.index(joint.names[second])
            matrix[i, j] = matrix[j, i] = rho(fixed)
    return matrix


def outermost_first(offsets: Array) -> Array:
    """The rows of `(n, k)` that are not zero: the least and the greatest of each column, then the next, and so on."""
    ranks = np.argsort(np.argsort(offsets, axis=0, kind="stable"), axis=0)
    depths = np.where(offsets == 0, len(offsets), np.minimum(ranks, len(offsets) - 1 - ranks))
    order = np.lexsort((-np.linalg.norm(offsets, axis=1), depths.min(axis=1, initial=len(offsets))))
    return order[offsets[order].any(axis=1)]


def implied_inputs(model: UpdatedModel, data: Dataset) -> ImpliedInputs:
    """A short budget is spent on the specimens that lie farthest out."""
    read, joint, groups = {*model.problem.model.inputs, *data.outputs}, model.problem.joint, data.groups[1]
    inputs = Inputs(model, tuple(name for name in (*joint.names, *model.prior.names) if name in read))
    if data.group_count * (len(inputs.names) + 1) > model.runs_as_tested(data):
        return ImpliedInputs(replace(inputs, names=()), (), *np.zeros((2, data.specimens, 0)))
    typical, slopes = inputs.linearised(data, first_rows(data), np.zeros((data.group_count, len(inputs.names))))
    moves = np.any([own.any(axis=(0, 1)) for own in slopes.values()], axis=0)
    moving = [name for name, moved in zip(inputs.names, moves, strict=True) if moved]
    random = tuple(name for name in moving if name in joint.names)
    names = random or tuple(moving)

    typical = {name: values[groups].reshape(data.outputs[name].shape) for name, values in typical.items()}
    observed = nearest_to(typical, data, {} if random else noise_allowances(data))
    columns, weights = [inputs.names.index(name) for name in names], {}
    offsets = np.zeros((data.specimens, len(names)))
    for name, values in observed.items():
        own = slopes[name][..., columns]
        scatter = np.sqrt(np.mean(np.sum(own**2, axis=2), axis=1, keepdims=True))[groups]
        error = max(data.noise.get(name, 0.0), resolution(data.outputs[name]) / np.sqrt(12))
        error = np.where(scatter > 0, np.maximum(error, _LEAST_ERROR * scatter), np.inf)
        weights[name] = np.isfinite(values).reshape(data.rows, -1) / error
        residuals = np.nan_to_num(values - typical[name]).reshape(data.rows, -1) / (scatter**2 + error**2)
        np.add.at(offsets, specimen_of(data), np.einsum("rs,rsi->ri", residuals, own[groups]))
    runs_each = _USUAL_ITERATIONS * (len(names) + 1) * data.rows / data.specimens
    chosen = outermost_first(offsets)[: max(int(model.runs_as_tested(data) / runs_each), 2)]
    inputs, held = replace(inputs, names=names), tuple(name for name in moving if name not in names)
    return ImpliedInputs(inputs, held, *_modes(inputs, data, observed, weights, chosen))


def _modes(inputs: Inputs, data: Dataset, observed: Columns, weights: Columns, active: Array) -> tuple[Array, Array]:
    """A step that does not lower the misfit, or at which the model fails, is halved."""
    model, owners, shape = inputs.model, specimen_of(data), (data.specimens, len(inputs.names))
    fixed, runs = {**model.as_tested, **model.central}, np.bincount(owners) * (len(inputs.names) + 1)
    precision = np.linalg.pinv(correlation_matrix(model.problem.joint, fixed, inputs.names))
    u, steps, determined, least = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool), np.full(shape[0], np.inf)
    for _ in range(_MOST_ITERATIONS):
        if not (active := active[np.cumsum(runs[active]) <= model.runs_as_tested(data)]).size:
            break
        rows, trial = np.flatnonzero(np.isin(owners, active)), u + steps
        outputs, slopes = inputs.linearised(data, rows, trial[owners[rows]])
        gradient, curvature = trial @ precision, np.tile(precision, (shape[0], 1, 1))
        misfit = np.sum(gradient * trial, axis=1)
        for name, weight in weights.items():
            residuals = (outputs[name] - np.nan_to_num(observed[name][rows]).reshape(len(rows), -1)) * weight[rows]
            jacobian = slopes[name] * weight[rows, :, None]
            np.add.at(misfit, owners[rows], np.sum(residuals**2, axis=1))
            np.add.at(gradient, owners[rows], np.einsum("rs,rsi->ri", residuals, jacobian))
            np.add.at(curvature, owners[rows], jacobian.transpose(0, 2, 1) @ jacobian)
        better = active[misfit[active] < least[active]]
        covariances = np.linalg.pinv(curvature[better], hermitian=True)
        newton = -np.einsum("nij,nj->ni", covariances, gradient[better])
        u[better], least[better], steps = trial[better], misfit[better], steps / 2
        steps[better] = newton / np.maximum(np.linalg.norm(newton, axis=1, keepdims=True) / _LONGEST_STEP, 1)
        determined[better] = np.einsum("nii->ni", covariances) < _UNDETERMINED
        active = active[np.linalg.norm(steps[active], axis=1) > _SETTLED]
    return u, determined
