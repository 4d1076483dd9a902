"""Ranges for parameters that are declared `unknown`: so wide about the tests' own values that they do not matter."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Positive
from nprcore.distributions.joint import Known, RandomVariable, ReferenceUnknown
from nprcore.errors import InputError
from nprcore.models.base import Model
from nprcore.models.expressions import ExpressionModel
from nprcore.numerics.roots import crossings
from nprcore.study.schema import StudySpec
from nprcore.study.update_schema import Observations
from nprcore.study.variables import Range, Variables, blaming
from nprcore.study.yamlfile import Document
from nprcore.tables import Source
from nprcore.tables.columns import read_tables
from nprcore.tables.status import read_status
from nprcore.tables.table import Request, Table, stacked

_REACH = 100  # standard deviations of the tests, that a range extends
_CENSORED_REACH = 1_000  # run-outs hide much of the scatter
_RESOLUTION = 0.01  # of the tests' scatter
_READINGS_RESOLUTION = 0.5  # where that scatter may be mostly a noise of unknown size
_FEWEST = 3  # specimens from which a spread can be learnt with no range
_MAGNITUDES = np.logspace(-15, 15, 241)  # among which a formula's inverse is sought
_RANGES = "give its parameters ranges, as in `mean: [300, 500]`"


def open_ranges(
    spec: StudySpec, document: Document, variables: Variables, model: Model, resolve: Callable[[str], str]
) -> None:
    """Fills in the ranges and the priors of `variables.open`."""
    random = {variable.name: variable for variable in variables.joint.variables}
    for name, parameters in variables.open.items():
        formulas = _formulas_of(name, model, variables.fixed)
        rounds: list[_Tests] = []
        for position, round_ in enumerate(spec.observations):
            with blaming(document, "observations", position):
                rounds += _tests(name, round_, formulas, resolve)
        with blaming(document, "variables", name):
            if not rounds:
                problem = f"`unknown` needs tests of '{name}', and no column is named after it or a formula of it alone"
                raise InputError(problem, hint=f"Add `observations` with such a column, or {_RANGES}.")
            for parameter, (span, prior) in _ranges(random[name], parameters, rounds).items():
                variables.ranges[prior.name] = span
                random[name] = replace(random[name], parameters={**random[name].parameters, parameter: prior})
    variables.joint = replace(variables.joint, variables=tuple(random.values()))


_Tests = tuple[Array, Array, float | None]
"""A variable's values, which of them are only bounds, and their noise: None where it is to be estimated."""


def _formulas_of(name: str, model: Model, fixed: Mapping[str, float]) -> dict[str, Callable[[Array], Array]]:
    """The outputs that follow from this variable and constants, as functions of it."""
    known, found = {name, *fixed}, {name: lambda x: x}
    reading = {name}
    for output, formula in model.formulas.items() if isinstance(model, ExpressionModel) else ():
        if formula.names <= known:
            known.add(output)
            if formula.names & reading:
                reading.add(output)
                found[output] = _function(model, name, output, fixed)
    return found


def _function(model: Model, name: str, output: str, fixed: Mapping[str, float]) -> Callable[[Array], Array]:
    def evaluate(x: Array) -> Array:
        others = {other: np.full(len(x), fixed.get(other, np.nan)) for other in model.inputs}
        return model.evaluate(others | {name: x}, len(x)).outputs[output]

    return evaluate


def _tests(
    name: str, spec: Observations, formulas: Mapping[str, Callable[[Array], Array]], resolve: Callable[[str], str]
) -> Iterator[_Tests]:
    options = spec.model_dump(include=Source.__dataclass_fields__.keys() - {"pattern"})
    columns = [column for column in formulas if column not in spec.ignore]
    statuses = [status.column for column, status in spec.censored.items() if column in columns]
    request = Request([spec.count] if spec.count else [], columns, censorable=columns, labels=statuses)
    try:
        table = stacked(read_tables(Source(resolve(spec.file), **options), request))
    except InputError as error:
        if error.problem.startswith("none of the columns"):
            return
        raise
    for column in [column for column in columns if column in table.columns][:1]:
        readings, bounds = table.columns[column], _bounds(spec, table, column)
        values = readings if column == name else _inverse(formulas[column], readings)
        noise = spec.noise.get(column) if isinstance(spec.noise, dict) else spec.noise
        counts = np.clip(table.columns[spec.count], 0, _FEWEST).astype(int) if spec.count else 1
        if (found := np.isfinite(values)).any():
            scale = values[found].std() / (readings.std() or 1.0)
            noise = noise * scale if noise else None if spec.specimen else 0.0
            yield np.repeat(values, found * counts), np.repeat(bounds, found * counts), noise


def _bounds(spec: Observations, table: Table, column: str) -> Array:
    bounds = table.censoring.get(column, np.zeros(table.rows)) != 0
    if status := spec.censored.get(column):
        bounds |= (
            read_status(status.column, table.labels[status.column], table.places, status.right, status.left)[0] != 0
        )
    return bounds


def _inverse(function: Callable[[Array], Array], readings: Array) -> Array:
    """The greatest root for each reading, or NaN."""
    grid, values = np.concatenate([-_MAGNITUDES[::-1], _MAGNITUDES]), np.full(len(readings), np.nan)
    with np.errstate(all="ignore"):
        rows, roots = crossings(lambda x, own: function(x) - readings[own], grid, function(grid) - readings[:, None])
    values[rows] = roots
    return values


def _ranges(
    variable: RandomVariable, names: list[str], rounds: list[_Tests]
) -> dict[str, tuple[Range, ReferenceUnknown]]:
    values, bounds = (np.concatenate([tests[k] for tests in rounds]) for k in (0, 1))
    centre, spread, exact = float(values.mean()), float(values.std()), values[~bounds]
    if "std" in names and (len(exact) < _FEWEST or not np.ptp(exact)):
        problem = (
            f"`unknown` needs at least {_FEWEST} tests of '{variable.name}' that are not censored and not all equal"
        )
        raise InputError(problem, hint=f"Add tests, or {_RANGES}.")
    positive = isinstance(getattr(variable.family, "parent", variable.family), Positive)
    if positive and centre <= 0:
        problem = f"a {variable.kind} variable is positive, but the tests of '{variable.name}' average {centre:g}"
        raise InputError(problem, hint="Check their sign, or use `normal`.")
    if "std" not in names:
        given = variable.parameters.get("std")
        spread = max(spread, given.value if isinstance(given, Known) else abs(centre)) or 1.0
    reach = spread * (_CENSORED_REACH if bounds.any() else _REACH)
    noises = [_READINGS_RESOLUTION * spread if noise is None else noise for _, _, noise in rounds]
    spans = {"mean": (centre / _REACH if positive else centre - reach, centre + reach), "std": (0.0, reach)}
    resolution, typical = max(min(noises), _RESOLUTION * spread), {"mean": centre, "std": spread}
    return {
        name: (spans[name], ReferenceUnknown(f"{variable.name}.{name}", typical[name], positive, resolution))
        for name in names
    }
