"""Ranges for parameters that are declared `unknown`: so wide about the tests' own values that they do not matter."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace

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
from nprcore.tables.columns import read_tables
from nprcore.tables.status import read_status
from nprcore.tables.table import Request, Table, stacked

_REACH = 100  # standard deviations of the tests, that a range extends
_CENSORED_REACH = 1_000  # run-outs hide much of the scatter, and a guess at other unknowns moves the centre
_RESOLUTION = 0.01  # of the tests' scatter
_ROUGH_RESOLUTION = 0.001  # where a guess at other unknowns inflates that scatter
_MIXED_RESOLUTION = 0.5  # where it may be mostly that of other variables, or a noise of unknown size
_FEWEST = 3  # specimens from which a spread can be learnt with no range
_MAGNITUDES = np.logspace(-15, 15, 241)  # among which a formula's inverse is sought
_RANGES = "give its parameters ranges, as in `mean: [300, 500]`"


def open_ranges(
    spec: StudySpec, document: Document, variables: Variables, model: Model, resolve: Callable[[str], str]
) -> None:
    """Fills in the ranges and the priors of `variables.open`."""
    random = {variable.name: variable for variable in variables.joint.variables}
    for name, parameters in variables.open.items():
        rounds: list[_Tests] = []
        for position, round_ in enumerate(spec.observations):
            with blaming(document, "observations", position):
                rounds += _tests(name, round_, variables, model, resolve)
        with blaming(document, "variables", name):
            if not rounds:
                problem = (
                    f"`unknown` needs tests of '{name}', and no column is named after it or a formula that gives it"
                )
                raise InputError(problem, hint=f"Add `observations` with such a column, or {_RANGES}.")
            for parameter, (span, prior) in _ranges(random[name], parameters, rounds).items():
                variables.ranges[prior.name] = span
                random[name] = replace(random[name], parameters={**random[name].parameters, parameter: prior})
    variables.joint = replace(variables.joint, variables=tuple(random.values()))


@dataclass(frozen=True)
class _Tests:
    values: Array  # of the variable
    bounds: Array  # which of them are only bounds
    resolution: float  # the least standard deviation that they can tell from none
    rough: bool  # whether they rest on a guess at other unknowns


def _central_values(variables: Variables) -> dict[str, float]:
    """Of every variable that has one without the tests."""
    values = variables.fixed | {name: sum(span) / 2 for name, span in variables.ranges.items()}
    values |= {v.name: float(v.family.typical(v.at(values))[0]) for v in variables.joint.variables}
    return {name: value for name, value in values.items() if np.isfinite(value)}


def _columns_of(name: str, model: Model, central: Collection[str]) -> dict[str, frozenset[str]]:
    """The columns that could tell this variable's values, with what else each reads; the plainest first."""
    reads = {name: frozenset([name])} | (model.inputs_by_output if isinstance(model, ExpressionModel) else {})
    found = {column: read - {name} for column, read in reads.items() if name in read and read <= {name, *central}}
    return dict(sorted(found.items(), key=lambda entry: len(entry[1])))


def _tests(
    name: str, spec: Observations, variables: Variables, model: Model, resolve: Callable[[str], str]
) -> Iterator[_Tests]:
    """Other inputs take their central values, or those of the table's own columns."""
    central = _central_values(variables)
    columns = {own: reads for own, reads in _columns_of(name, model, central).items() if own not in spec.ignore}
    settings = {read for reads in columns.values() for read in reads & variables.fixed.keys()}
    settings -= {*spec.ignore, *spec.labelled, spec.batch, spec.specimen}
    statuses = [status.column for column, status in spec.censored.items() if column in columns]
    optional = [*columns, *sorted(settings)]
    request = Request([spec.count] if spec.count else [], optional, censorable=list(columns), labels=statuses)
    try:
        table = stacked(read_tables(spec.source(resolve), request))
    except InputError as error:
        if error.problem.startswith("none of the columns"):
            return
        raise
    for column in [column for column in columns if column in table.columns][:1]:
        readings, others = table.columns[column], columns[column]
        values = readings if column == name else _inverse(model, name, column, central | table.columns)
        if not (found := np.isfinite(values)).any():
            continue
        spread, rough = values[found].std(), not others.isdisjoint([*variables.ranges, *spec.labelled])
        noise = spec.noise.get(column) if isinstance(spec.noise, dict) else spec.noise
        resolution = spread * (_ROUGH_RESOLUTION if rough else _RESOLUTION)
        if noise:
            resolution = max(resolution, noise * spread / (readings.std() or 1.0))
        if (spec.specimen and not noise) or not others.isdisjoint(variables.joint.names):
            resolution = _MIXED_RESOLUTION * spread
        counts = found * (np.clip(table.columns[spec.count], 0, _FEWEST).astype(int) if spec.count else 1)
        yield _Tests(np.repeat(values, counts), np.repeat(_bounds(spec, table, column), counts), resolution, rough)


def _bounds(spec: Observations, table: Table, column: str) -> Array:
    bounds = table.censoring.get(column, np.zeros(table.rows)) != 0
    if status := spec.censored.get(column):
        bounds |= (
            read_status(status.column, table.labels[status.column], table.places, status.right, status.left)[0] != 0
        )
    return bounds


def _inverse(model: Model, name: str, output: str, known: Mapping[str, Array | float]) -> Array:
    """For each reading of the output, the greatest value of the variable that gives it, or NaN."""
    readings = np.asarray(known[output])

    def residuals(x: Array, rows: Array) -> Array:
        inputs = {own: np.broadcast_to(known.get(own, np.nan), readings.shape)[rows] for own in model.inputs}
        return model.evaluate(inputs | {name: x}, len(x)).outputs[output] - readings[rows]

    grid, every = np.concatenate([-_MAGNITUDES[::-1], _MAGNITUDES]), np.arange(len(readings))
    with np.errstate(all="ignore"):
        table = np.column_stack([residuals(np.full(len(every), x), every) for x in grid])
        rows, roots = crossings(residuals, grid, table)
    values = np.full(len(readings), np.nan)
    values[rows] = roots
    return values


def _ranges(
    variable: RandomVariable, names: list[str], rounds: list[_Tests]
) -> dict[str, tuple[Range, ReferenceUnknown]]:
    values, bounds = np.concatenate([own.values for own in rounds]), np.concatenate([own.bounds for own in rounds])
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
    reach = spread * (_CENSORED_REACH if bounds.any() or any(own.rough for own in rounds) else _REACH)
    spans = {"mean": (centre / _REACH if positive else centre - reach, centre + reach), "std": (0.0, reach)}
    resolution, typical = min(own.resolution for own in rounds) or _RESOLUTION * spread, {"mean": centre, "std": spread}
    return {
        name: (spans[name], ReferenceUnknown(f"{variable.name}.{name}", typical[name], positive, resolution))
        for name in names
    }
