"""A test series as its likelihood sees it, and the model's answer for each of its rows.

Throughout, B is the number of cases (values of the unknowns), n that of specimens and r that of random variables.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem

IMPOSSIBLE = -1e10
"""The log-density of a reading that cannot occur. It is finite, so that a sampler can find the fewest of them."""


@dataclass(frozen=True, eq=False)
class Scores:
    """Of one quantity in every specimen: values that are standard normal if the model is right."""

    outputs: tuple[str, ...]
    values: Array  # (B, n); NaN where the model could not be run
    log_density: Array  # (B, n), of the readings, had they been exact and independent
    sides: Array  # (n,): 1 or -1 where the true score is above or below the value, else 0
    unsettled: Array | bool = False  # (B, n): where the search for the specimen's inputs did not converge


@dataclass(frozen=True, eq=False)
class Specimens:
    """Specimens that agree in everything are kept once. The readings of one specimen stand together."""

    data: Dataset
    weights: Array  # (n,), how many each stands for

    @classmethod
    def of(cls, data: Dataset) -> "Specimens":
        if data.readings_of is not None:
            return cls(data.take(np.argsort(data.readings_of, kind="stable")), np.ones(data.specimens))
        if data.histories:
            return cls(data, np.ones(data.rows))
        batches = [] if data.batches is None else [data.batches]
        columns = [*batches, *data.outputs.values(), *data.conditions.values(), *data.censoring.values()]
        _, rows, counts = np.unique(np.column_stack(columns), axis=0, return_index=True, return_counts=True)
        return cls(data.take(rows), counts.astype(float))

    @cached_property
    def owners(self) -> Array:
        """Each row's specimen."""
        return np.arange(self.data.rows) if self.data.readings_of is None else self.data.readings_of

    @cached_property
    def first_rows(self) -> Array:
        return np.unique(self.owners, return_index=True)[1]

    @property
    def batches(self) -> Array | None:
        return None if self.data.batches is None else self.data.batches[self.first_rows]

    def sides(self, output: str) -> Array:
        return self.data.censoring.get(output, np.zeros(self.data.rows, int))


@dataclass(frozen=True, eq=False)
class Rig:
    """The problem under the conditions of a test series."""

    problem: Problem
    names: tuple[str, ...]  # of the unknowns, in the order of a case's columns
    runner: Runner

    def fixed(self, cases: Array, conditions: Columns, rows: int) -> tuple[dict[str, Array | float], tuple[int, int]]:
        """What the distributions read, and the shape in which they take `(B, rows)` values.

        Where a test condition enters a distribution, each row has a distribution of its own.
        """
        unknowns = dict(zip(self.names, cases.T, strict=True))
        if self.problem.joint.reads.isdisjoint(conditions):
            return {**self.problem.fixed, **unknowns}, (len(cases), rows)
        each = {name: np.repeat(column, rows) for name, column in unknowns.items()}
        each |= {name: np.tile(column, len(cases)) for name, column in conditions.items()}
        return {**self.problem.fixed, **each}, (len(cases) * rows, 1)

    def inputs(self, cases: Array, conditions: Columns, variables: Sequence[str], z: Array) -> dict[str, Array]:
        """Every variable as `(B, rows)`: these at independent normals `z` `(B, rows, r)`, others at medians."""
        (fixed, layout), joint, shape = self.fixed(cases, conditions, z.shape[1]), self.problem.joint, z.shape[:2]
        random = joint.marginal(variables).from_scores([z[..., k].reshape(layout) for k in range(z.shape[2])], fixed)
        for other in (v for v in joint.variables if v.name not in variables and v.name in self.problem.model.inputs):
            random[other.name] = other.family.from_normal(np.zeros((1, 1)), other.at(fixed))
        values = {**self.problem.fixed, **dict(zip(self.names, cases.T[..., None], strict=True)), **conditions}
        values |= {name: np.broadcast_to(value, layout).reshape(shape) for name, value in random.items()}
        return {name: np.broadcast_to(value, shape) for name, value in values.items()}

    def outputs(self, inputs: Mapping[str, Array], names: Sequence[str]) -> dict[str, Array]:
        """In the shape of the inputs, with a further axis for a history. NaN where the model failed."""
        found = {name: inputs[variable] for name in names if (variable := self.problem.variable_behind(name))}
        if computed := [name for name in names if name not in found]:
            shape = next(iter(inputs.values())).shape
            table = {name: inputs[name].ravel() for name in self.problem.model.inputs}
            finite = np.all([np.isfinite(column) for column in table.values()], axis=0)
            answers = self.runner.evaluate({name: column[finite] for name, column in table.items()}, computed)
            for name, values in answers.items():
                found[name] = np.full((*shape, *values.shape[1:]), np.nan)
                found[name][finite.reshape(shape)] = values
        return found


class Factor(Protocol):
    """The likelihood of some outputs that are independent of all the others."""

    @property
    def outputs(self) -> tuple[str, ...]: ...

    @property
    def variables(self) -> tuple[str, ...]:
        """The random variables behind them."""

    @property
    def approximate(self) -> bool:
        """Whether an integral over the variables is taken to first order."""

    def scores(self, rig: Rig, specimens: Specimens, cases: Array) -> list[Scores]: ...
