"""Which columns that are named after random variables count as measurements of them.

Beside an observed output, such a column may repeat it (`y: R`, with columns `y` and `R`), or have its name by chance.
It is then read only if it can tell something new: the variable has unknowns, and no observed output depends on it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from nprcore.analysis.laboratory.column_kinds import numbers_of
from nprcore.arrays import Columns
from nprcore.errors import InputError
from nprcore.models.base import Model
from nprcore.models.expressions import ExpressionModel
from nprcore.models.problem import Problem
from nprcore.study.update_schema import Observations
from nprcore.tables.formats.grid import Cell, Row
from nprcore.tables.formats.headers import Names
from nprcore.tables.formats.numbers import split_bound

_FEWEST_VALUES = 3  # different ones, in a column of measurements; with fewer it is a setting of the test
_SAME_MEASUREMENT = 0.9999  # the correlation at which one column is another in other units


def told_apart(problem: Problem, outputs: Iterable[str]) -> dict[str, list[str]]:
    """For each output, the random variables that are worth reading beside it."""
    uncertain = [variable.name for variable in problem.joint.variables if variable.reads & set(problem.unknowns)]
    return {output: [name for name in uncertain if name not in _inputs(problem.model, output)] for output in outputs}


def asked_for(spec: Observations, variables: Collection[str]) -> list[str]:
    """The variables that the study itself names as observed."""
    named = {*spec.columns, *spec.censored, *(spec.noise if isinstance(spec.noise, dict) else ())}
    return [name for name in variables if name in named]


def columns_of(names: Iterable[str], headers: Iterable[str]) -> dict[str, str]:
    """The header of each name that has a column."""
    row: Row = list(headers)
    found = Names({name: name for name in names}).match(row)
    return {name: str(row[columns[0]]) for name, columns in found.items() if len(columns) == 1}


def readable_beside(
    observed: Collection[str], columns: Mapping[str, Sequence[Cell]], apart: Mapping[str, list[str]]
) -> list[str]:
    """Those of the variables' `columns` to read beside the `observed` outputs. `apart` is from `told_apart`."""
    return [
        name
        for name, cells in columns.items()
        if all(name in apart.get(output, ()) for output in observed) and _could_be_measured(cells)
    ]


def check_no_repeats(observed: Columns, variables: Collection[str], file: str) -> None:
    varied = {name: own for name, own in observed.items() if own.ndim == 1 and len(set(own)) > _FEWEST_VALUES}
    for name, output in product(sorted(varied.keys() & variables), sorted(varied.keys() - variables)):
        if abs(np.corrcoef(varied[name], varied[output])[0, 1]) > _SAME_MEASUREMENT:
            problem = f"the columns of '{name}' and '{output}' are one measurement, which would count twice"
            raise InputError(problem, file=file, hint="List one of them under `ignore`.")


def unread_notes(file: str, headers: Mapping[str, str]) -> list[str]:
    return [
        f"{file}: the column '{header}' was not read as the variable '{name}', since outputs of the model are "
        f"observed. If it is a separate measurement of it, add `columns: {{{name}: {header}}}`; if not, "
        f"`ignore: [{header}]`."
        for name, header in headers.items()
    ]


def _could_be_measured(cells: Sequence[Cell]) -> bool:
    values = numbers_of([split_bound(cell)[1] for cell in cells])
    return values is not None and not np.isnan(values).any() and len(set(values)) >= _FEWEST_VALUES


def _inputs(model: Model, output: str) -> Collection[str]:
    """Only formulas show which of the model's inputs an output reads."""
    return model.inputs_by_output[output] if isinstance(model, ExpressionModel) else model.inputs
