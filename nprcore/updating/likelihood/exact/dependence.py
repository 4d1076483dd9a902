"""Which inputs each observed output depends on: read from formulas, or else found by changing one at a time."""

from collections.abc import Sequence

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.models.expressions import ExpressionModel
from nprcore.models.problem import Problem
from nprcore.updating.likelihood.exact.specimens import Rig

Dependence = dict[str, frozenset[str]]
"""For each output, the random variables and the unknowns that it reads."""

_ROUNDING = 1e-12  # a relative change below this is none
_SCORES = np.linspace(-3, 3, 7)  # at which a variable's effect must keep its direction
_MOST_GROUPS = 4  # test conditions under which that is tried


def declared_dependence(problem: Problem, outputs: Sequence[str]) -> Dependence | None:
    """None if only running the model can tell."""
    known = {name: frozenset([name]) for name in (*problem.joint.names, *problem.unknowns)}
    if isinstance(problem.model, ExpressionModel):
        known |= {name: inputs.intersection(known) for name, inputs in problem.model.inputs_by_output.items()}
    return {name: known[name] for name in outputs} if known.keys() >= set(outputs) else None


def probed_dependence(rig: Rig, data: Dataset, cases: Array, rng: np.random.Generator) -> Dependence:
    """Each input in turn takes its value at another case. A change that makes the model fail counts as an effect."""
    names, outputs, rows = rig.problem.joint.names, list(data.outputs), rng.integers(data.rows, size=len(cases))
    conditions = {name: values[rows] for name, values in data.conditions.items()}
    inputs = rig.inputs(cases, conditions, names, rng.standard_normal((len(cases), len(cases), len(names))))
    base = {name: np.diagonal(values) for name, values in inputs.items()}
    before, found = rig.outputs(base, outputs), {name: set[str]() for name in outputs}
    for changed in (name for name in rig.problem.inputs if name not in rig.problem.fixed):
        for name, after in rig.outputs(base | {changed: np.roll(base[changed], 1)}, outputs).items():
            compared = np.isfinite(after) & np.isfinite(before[name])
            if not compared.any() or not np.allclose(after[compared], before[name][compared], _ROUNDING, 0):
                found[name].add(changed)
    return {name: frozenset(read) for name, read in found.items()}


def is_monotone(rig: Rig, data: Dataset, cases: Array, variables: Sequence[str], output: str) -> bool:
    """Whether the output moves one way with each variable, and does move, at all these cases."""
    first = np.unique(data.groups[1], return_index=True)[1]
    rows = first[np.unique(np.linspace(0, len(first) - 1, _MOST_GROUPS).astype(int))]
    conditions = {name: np.repeat(values[rows], len(_SCORES)) for name, values in data.conditions.items()}
    moves = np.zeros((len(cases), len(rows), len(_SCORES) - 1), bool)
    for variable in variables:
        z = np.broadcast_to(np.tile(_SCORES, len(rows))[:, None], (len(cases), len(rows) * len(_SCORES), 1))
        values = rig.outputs(rig.inputs(cases, conditions, [variable], z), [output])[output]
        rises = np.diff(values.reshape(len(cases), len(rows), -1), axis=2)
        if ((rises > 0).any(axis=2) & (rises < 0).any(axis=2)).any():
            return False
        moves |= rises != 0
    return bool(moves.all()) or output in data.noise
