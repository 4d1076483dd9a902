"""How many of the tested specimens would fail in service, and whether a claimed probability allows so many.

A specimen fails if its own measurements do, beyond their noise and censoring, where they would be the same in service.
Otherwise it is put into service with its implied inputs, and its chance of failure is averaged over everything that the
tests did not measure. If the model is right, those chances average to its failure probability.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from nprcore.arrays import Array, Columns
from nprcore.features.dataset import Dataset
from nprcore.formula.formula import Requirement
from nprcore.updating.criticism.implied_inputs import (
    ImpliedInputs,
    Inputs,
    correlation_matrix,
    implied_inputs,
    outermost_first,
)
from nprcore.updating.criticism.measurements import first_rows, nearest_to, noise_allowances, specimen_of
from nprcore.updating.criticism.updated_model import UpdatedModel, as_columns

_FIRST_DRAWS, _FEWEST_DRAWS = 16, 2  # for each specimen, of what the tests did not measure
_REFINED, _REFINED_DRAWS = 2, 2048  # the worst specimens of each requirement, and the fresh draws that each gets
_OFF_CENTRE = 0.3  # a normal score at which no factor of an output vanishes by symmetry, as it may at 0
_LARGEST_SCORE = 8.0  # of a variable outside its support, where it informs a correlated one


@dataclass(frozen=True, eq=False)
class FailedSpecimens:
    """Of one requirement."""

    chances: Array  # of failure in service, for each specimen
    as_measured: Array  # whether its own measurements fail
    trials: int  # that are independent: the batches, or else the specimens

    @property
    def rate(self) -> float:
        return float(self.chances.mean())

    @property
    def _failures(self) -> float:
        return float(self.chances.sum()) * self.trials / len(self.chances)

    def p_value(self, probability: float) -> float:
        """At most this is the chance of so many failures, if each specimen fails with `probability`.

        A sum of independent terms between 0 and 1 is less spread than a binomial count of the same mean (Hoeffding,
        1963), so its tail at s is at most `E(count - h)+ / (s - h)` for any h below s. That holds for sampled chances.
        """
        if self.rate <= probability:
            return 1.0
        excesses = np.cumsum(special.bdtrc(np.arange(self.trials)[::-1], self.trials, probability))[::-1]
        levels = np.arange(math.ceil(self._failures))
        return float(np.min(excesses[levels] / (self._failures - levels)))

    def upper_limit(self, confidence: float) -> float:
        """Of the rate: Clopper and Pearson's for the next whole count, scaled down to a count that is not whole."""
        count = max(math.ceil(self._failures), 1)
        limit = special.betaincinv(count + 1, self.trials - count, confidence) if count < self.trials else 1.0
        return float(limit * self._failures / count)


def failed_specimens(model: UpdatedModel, data: Dataset, rng: np.random.Generator) -> dict[str, FailedSpecimens]:
    model.runner.doing(f"putting the specimens of '{data.name}' into service")
    trials = data.specimens if data.batches is None else int(data.batches.max()) + 1
    measured = {name: _fail_as_measured(model, data, own) for name, own in model.problem.requirements.items()}
    chances = _chances(model, implied_inputs(model.with_share(2 / 3), data), rng)
    return {
        name: FailedSpecimens(np.maximum(own, failing), failing, trials)
        for (name, failing), own in zip(measured.items(), chances.T, strict=True)
    }


def _fail_as_measured(model: UpdatedModel, data: Dataset, requirement: Requirement) -> Array:
    """For each specimen. Only rows that fail as they are written, or have gaps, cost any runs."""

    def fails(values: Columns) -> Array:
        margins = requirement.margin({**model.problem.fixed, **values})
        return (margins <= 0) if requirement.strict else (margins < 0)

    failing, read = np.zeros(data.specimens, bool), requirement.names - set(model.problem.fixed)
    if not read or not read <= set(data.outputs):
        return failing
    data, owners = data.only(read), specimen_of(data)
    gaps = np.isnan(np.column_stack([*data.outputs.values()]).sum(axis=1))
    rows = np.concatenate([np.flatnonzero(fails(data.outputs) & ~gaps), np.flatnonzero(gaps)])
    certain = ~gaps[rows] & _as_in_service(model, data)[rows] & (not noise_allowances(data))
    for sides in data.censoring.values():
        certain &= ~sides.reshape(data.rows, -1)[rows].any(axis=1)
    failing[owners[rows[certain]]] = True
    rows, groups = rows[~certain], (model.runs_as_tested(data) - 1) // 2  # each group takes two runs, and service one
    if rows.size and groups > 0:
        rows = rows[:groups] if data.take(rows).group_count > groups else rows
        suspects = data.take(rows)
        medians = _at_score(model, suspects, 0.0)
        nearest = nearest_to(medians, suspects, noise_allowances(data))
        nearest = {name: np.where(np.isnan(values), medians[name], values) for name, values in nearest.items()}
        failing[owners[rows[fails(nearest) & _unaffected_by_conditions(model, suspects)]]] = True
    return failing


def _as_in_service(model: UpdatedModel, data: Dataset) -> Array:
    """The rows that were tested at the final design, under the conditions of service."""
    tested = model.conditions(data, np.arange(data.rows))
    return np.all(
        [
            np.ones(data.rows),
            *(np.full(data.rows, tested[name] == value) for name, value in model.problem.fixed.items()),
        ],
        axis=0,
    )


def _unaffected_by_conditions(model: UpdatedModel, data: Dataset) -> Array:
    """The rows whose outputs neither the test conditions nor a later design change."""
    if (same := _as_in_service(model, data)).all():
        return same
    inputs = Inputs(model, model.problem.joint.names)
    service = model.measure(data, inputs.values(np.full((1, len(inputs.names)), _OFF_CENTRE), model.problem.fixed))
    close = [
        np.isclose(own, service[name], rtol=1e-9, atol=0) for name, own in _at_score(model, data, _OFF_CENTRE).items()
    ]
    return same | np.all([own.reshape(data.rows, -1).all(axis=1) for own in close], axis=0)


def _at_score(model: UpdatedModel, data: Dataset, score: float) -> dict[str, Array]:
    """The outputs of each row, with every random variable at one normal score."""
    inputs = Inputs(model, model.problem.joint.names)
    u = np.full((data.group_count, len(inputs.names)), score)
    outputs = model.measure(data, inputs.values(u, model.conditions(data, first_rows(data))))
    return {name: values[data.groups[1]] for name, values in outputs.items()}


def _chances(model: UpdatedModel, implied: ImpliedInputs, rng: np.random.Generator) -> Array:
    """`(specimens, requirements)`. A few draws for every specimen that the budget reaches, then many for the worst."""
    chances = np.zeros((len(implied.u), len(model.problem.requirements)))
    unmeasured = {*model.problem.joint.names, *model.prior.names} - {*implied.inputs.names, *implied.held}
    scattered = bool(unmeasured & model.problem.reads)
    runs = model.runs_in_service // 2 if scattered else model.runs_in_service
    if not (specimens := outermost_first(implied.u)[: runs // _FEWEST_DRAWS if scattered else runs]).size:
        return chances
    margins = _margins(model, implied, specimens, min(runs // len(specimens), _FIRST_DRAWS) if scattered else 1, rng)
    chances[specimens] = np.mean(margins < 0, axis=1)
    worst = specimens[np.unique(np.argsort(margins.mean(axis=1), axis=0, kind="stable")[:_REFINED])]
    if scattered and (draws := min(model.runs_in_service // len(worst), _REFINED_DRAWS)) > margins.shape[1]:
        chances[worst] = np.mean(_margins(model, implied, worst, draws, rng) < 0, axis=1)
    return chances


def _margins(
    model: UpdatedModel, implied: ImpliedInputs, specimens: Array, draws: int, rng: np.random.Generator
) -> Array:
    """`(specimens, draws, requirements)`."""
    own = implied.in_service(np.repeat(specimens, draws))
    return model.margins(completed(model, own, rng)).reshape(len(specimens), draws, -1)


def completed(model: UpdatedModel, own: Columns, rng: np.random.Generator) -> dict[str, Array]:
    """Points in service with these inputs. The others are drawn, through the copula if there is one."""
    joint, n = model.problem.joint, len(next(iter(own.values())))
    if not joint.correlations:
        return model.points({**model.problem.fixed, **model.unknowns(n, rng)}, model.normals(n, rng)) | dict(own)
    central = {**model.problem.fixed, **model.central}
    matrix = correlation_matrix(joint, central, joint.names)
    scores = rng.multivariate_normal(np.zeros(len(matrix)), matrix, n).T
    if known := [k for k, name in enumerate(joint.names) if name in own]:
        variables = [joint.variables[k] for k in known]
        given = np.vstack([v.family.to_normal(own[v.name][None], v.at(central)) for v in variables])
        offsets = given.clip(-_LARGEST_SCORE, _LARGEST_SCORE) - scores[known]
        scores += matrix[:, known] @ np.linalg.pinv(matrix[np.ix_(known, known)]) @ offsets
    drawn = {
        v.name: v.family.from_normal(s[None], v.at(central))[0] for v, s in zip(joint.variables, scores, strict=True)
    }
    return as_columns({**central, **drawn, **own}, n)
