"""One batch of points through the model and the requirements, with failure as a third outcome."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.formula.formula import Requirement
from nprcore.models.base import Evaluation, Model
from nprcore.models.evaluation.ledger import Tally

MARGINS = "<margins>"
"""The column `(n, requirements)` of margins: negative where a requirement fails, NaN where the run did."""

Shapes = Mapping[str, tuple[int, ...]]
"""Each output's shape at one point: `()` or `(steps,)`."""

_KEPT_PER_BATCH = 2_000


def length(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def evaluate(model: Model, values: Columns) -> Evaluation:
    return model.evaluate({name: values[name] for name in model.inputs}, length(values))


def not_finite(what: str) -> str:
    return f"{what} is not a finite number"


def odd_shape(name: str) -> str:
    return f"'{name}' is missing, or not of the length that the trial run gave"


@dataclass(frozen=True)
class Evaluator:
    model: Model
    shapes: Shapes
    requirements: Mapping[str, Requirement]

    def complete(self, values: Columns, evaluation: Evaluation) -> tuple[dict[str, Array], Tally]:
        """The inputs, outputs and margins as one table. A run with any output not finite has NaN in all of them."""
        n = length(values)
        evaluation = self._conformed(evaluation, n)
        outputs = {name: evaluation.outputs[name] for name in self.shapes}
        worked = np.ones(n, bool)
        for column in outputs.values():
            worked &= np.isfinite(column) if column.ndim == 1 else np.isfinite(column).all(axis=1)
        worked[list(evaluation.errors)] = False
        table = {**values, **outputs}
        if not worked.all():
            table |= {name: np.where(worked, column.T, np.nan).T for name, column in outputs.items()}
        margins = np.empty((len(self.requirements), n))
        for row, requirement in zip(margins, self.requirements.values(), strict=True):
            row[:] = requirement.margin(table)
            if requirement.strict:
                row[row == 0] = -np.finfo(float).tiny
            finite = np.isfinite(row)
            if not finite.all():
                row[~finite] = np.nan
                worked &= finite
        table[MARGINS] = margins.T
        return table, self._tally(values, outputs, evaluation.errors, np.flatnonzero(~worked))

    def _conformed(self, evaluation: Evaluation, n: int) -> Evaluation:
        """With the outputs that the trial run promised. Points that lack one have failed."""
        for name, shape in self.shapes.items():
            if name not in evaluation.outputs or evaluation.outputs[name].shape != (n, *shape):
                errors = dict.fromkeys(range(n), odd_shape(name)) | evaluation.errors
                return Evaluation({key: np.full((n, *own), np.nan) for key, own in self.shapes.items()}, errors)
        return evaluation

    def _tally(self, values: Columns, outputs: Columns, errors: Mapping[int, str], failed: Array) -> Tally:
        tally = Tally(calls=length(values), new=length(values), failed=len(failed))
        kept = failed[:_KEPT_PER_BATCH]
        if len(kept):
            names = [name for name in values if name]
            rows = np.column_stack([values[name][kept] for name in values]).tolist()
            tally.inputs = [dict(zip(names, row, strict=False)) for row in rows]
            blame = np.full(len(kept), "a requirement", object)
            for name, column in reversed(list(outputs.items())):
                blame[~np.isfinite(column[kept].reshape(len(kept), -1)).all(axis=1)] = f"'{name}'"
            tally.messages = [
                errors.get(row) or not_finite(what) for row, what in zip(kept.tolist(), blame, strict=True)
            ]
        return tally
