"""A model made of formulas, each of which may use those before it. With none, it is the empty model."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nprcore.arrays import Columns
from nprcore.formula.formula import Formula
from nprcore.models.base import Evaluation


@dataclass(frozen=True)
class ExpressionModel:
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    vectorized = True
    portable = True
    cores = 1

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(sorted({name for formula in self.formulas.values() for name in formula.names} - {*self.formulas}))

    @property
    def inputs_by_output(self) -> dict[str, frozenset[str]]:
        """The variables that each output reads, itself or through earlier outputs."""
        found: dict[str, frozenset[str]] = {}
        for output, formula in self.formulas.items():
            found[output] = frozenset().union(*(found.get(name, [name]) for name in formula.names))
        return found

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr([(name, f.text) for name, f in self.formulas.items()]).encode()).hexdigest()

    def evaluate(self, values: Columns, n: int) -> Evaluation:
        table = dict(values)
        for name, formula in self.formulas.items():
            table[name] = np.broadcast_to(formula(table), (n,))
        return Evaluation({name: table[name] for name in self.formulas})
