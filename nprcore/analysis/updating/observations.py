"""From the `observations` section and its files to a `Dataset`."""

import difflib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from nprcore.analysis.laboratory.column_kinds import numbers_of
from nprcore.analysis.laboratory.long_form import find_long_form, histories_of, per_specimen, read_joined
from nprcore.analysis.laboratory.measured_variables import (
    asked_for,
    check_no_repeats,
    columns_of,
    readable_beside,
    unread_notes,
)
from nprcore.analysis.laboratory.structure import Structure, label_columns, read_structure
from nprcore.analysis.laboratory.undeclared import Others, questioned
from nprcore.errors import InputError, suggest
from nprcore.features.alignment import LengthMismatch
from nprcore.features.dataset import Dataset
from nprcore.features.histories import LABEL, HistoryFormat, ObservedHistory, read_history
from nprcore.study.update_schema import Observations
from nprcore.tables import Source, Table
from nprcore.tables.columns import read_tables
from nprcore.tables.formats.files import shown
from nprcore.tables.formats.headers import Names, split_header
from nprcore.tables.formats.numbers import is_number
from nprcore.tables.table import Request, stacked

Shapes = Mapping[str, tuple[int, ...]]


def read_dataset(
    spec: Observations,
    resolve: Callable[[str], str],
    *,
    shapes: Shapes,
    settable: Collection[str] = (),
    measurable: Collection[str] = (),
    apart: Mapping[str, list[str]] = {},
    units: Mapping[str, str] = {},
) -> Dataset:
    """`shapes` are those of the model's outputs. `settable` names what a column may set for each specimen.

    `measurable` names the random variables. Their columns are read where the study asks for them or no output is
    observed, and beside an output if `apart` lists them for it.
    """
    variables = [name for name in measurable if name not in shapes]
    _check_names(spec, {**shapes, **dict.fromkeys(variables, ())}, settable, variables)
    file, asked = shown(resolve(spec.file)), asked_for(spec, variables)

    def read(measured: Collection[str]) -> _Reading:
        return _read(spec, resolve, {**shapes, **dict.fromkeys(measured, ())}, settable, dict(units))

    try:
        reading = read(asked) if shapes else None
    except InputError:
        # With a history, a fault in it must not be reported as a missing column of a variable.
        if asked == variables or (any(shapes.values()) and not _names_any(spec, resolve, variables, dict(units))):
            raise
        reading = None
    if reading is None or not (observed := reading.data.outputs.keys() & shapes.keys()):
        reading, unread = read(variables), {}
    else:
        present = columns_of([name for name in variables if name not in asked], reading.others)
        measured = readable_beside(observed, {name: reading.others[header] for name, header in present.items()}, apart)
        reading = read([*asked, *measured]) if measured else reading
        unread = {name: header for name, header in present.items() if name not in measured}
    check_no_repeats(reading.data.outputs, variables, file)
    scalars = [*(name for name, shape in shapes.items() if not shape), *variables]
    unobserved = [name for name in scalars if name not in reading.data.outputs and name not in unread]
    notes = [*unread_notes(file, unread), *_near_misses(file, reading.others, unobserved)]
    data = replace(reading.data, notes=(*reading.data.notes, *notes))
    return questioned(data, spec, reading.others, file)


@dataclass(frozen=True)
class _Reading:
    data: Dataset
    others: Others  # the undeclared columns, with a cell for each row of the data


def _read(
    spec: Observations, resolve: Callable[[str], str], shapes: Shapes, settable: Collection[str], units: dict[str, str]
) -> _Reading:
    """`shapes` are those of everything that a column may be a measurement of."""
    source = spec.source(resolve)
    elsewhere = {name: own.file for name, own in spec.histories.items() if own.file and own.file != spec.file}
    other_roles = {spec.count, *label_columns(spec)}
    given_away = {split_header(header)[0] for header in spec.columns.values()} - spec.columns.keys()
    names = [name for name in (*shapes, *settable) if name not in other_roles and name not in given_away]
    free = Names({name: source.columns.get(name, name) for name in names})
    readable = free.headers.keys() - free.match(list(spec.ignore)).keys() - set(spec.ignore)
    scalars = [name for name, shape in shapes.items() if not shape and name in readable]
    here = [name for name in spec.histories or shapes if shapes[name] and name in readable and name not in elsewhere]
    long = find_long_form(spec, source, {name: shapes[name][0] for name in here})
    along = long.columns if long else []
    settable = [name for name in settable if name in readable and name not in along]

    table, absent = _named_columns(spec, long.source if long else source, scalars, settable, along, units)
    structure, histories = Structure(), dict[str, ObservedHistory]()
    if table:
        table, structure = read_structure(spec, table, [name for name in scalars if name in table.columns])
    if long:
        assert table and spec.specimen and structure.specimens is not None
        histories = histories_of(long, table, structure.specimens, spec.specimen)
        table, structure = per_specimen(long, table, structure, structure.specimens)
    columns, taken = table.columns if table else {}, _headers_of(spec, table, units)

    def read(output: str, form: HistoryFormat) -> ObservedHistory:
        steps = shapes[output][0]
        if output not in elsewhere:
            return read_history(output, steps, source, form, units, taken)
        own = replace(source, pattern=resolve(elsewhere[output]), sheet=None, where={})
        if table and spec.specimen and (joined := find_long_form(spec, own, {output: steps})):
            return read_joined(joined, spec.specimen, table, units)[output]
        return read_history(output, steps, own, form, units)

    histories = {
        name: histories.get(name) or read(name, HistoryFormat(own.layout, own.axis))
        for name, own in spec.histories.items()
    } or histories
    outputs = {name: columns[name] for name in scalars if name in columns}
    if not histories:
        histories = _undeclared(read, shapes, source, absent, beside_scalars=bool(outputs))
    outputs |= {name: history.values for name, history in histories.items()}
    if not outputs:
        raise absent or InputError(
            f"no column is named after an output of the model or a random variable ({', '.join(shapes)}); "
            f"the headers are {', '.join(table.headers if table else ())}",
            file=shown(source.pattern),
            hint="Rename a column, or map it with `columns: {OUTPUT: HEADER}`.",
        )

    conditions = {name: columns[name] for name in settable if name in columns} | dict(structure.conditions)
    notes = [*(table.notes if table else ()), *(note for history in histories.values() for note in history.notes)]
    lengths = {name: len(values) for name, values in (outputs | conditions).items()}
    _check_counts(lengths | {name: table.rows for name in other_roles if name and table})
    data = Dataset(
        spec.name,
        outputs,
        conditions,
        _noise(spec, outputs),
        {name: history.axis for name, history in histories.items() if history.axis},
        {
            name: tuple(f.settings() for f in history.features)
            for name, history in spec.histories.items()
            if history.features
        },
        tuple(dict.fromkeys(notes)),
    )
    others = _others(spec, table, has_history=not long and bool(histories.keys() - elsewhere.keys()))
    rows = structure.rows(data.rows).tolist()
    others = {header: [cells[row] for row in rows] for header, cells in others.items() if len(cells) == data.rows}
    return _Reading(structure.applied(data, spec), others)


def _others(spec: Observations, table: Table | None, *, has_history: bool) -> Others:
    """The columns that the study does not name. In a table that has a history, those of numbers are its steps."""
    others = table.others if table else {}
    ignored = Names({name: spec.columns.get(name, name) for name in spec.ignore}).match(list(others))
    dropped = {list(others)[column] for columns in ignored.values() for column in columns}
    return {
        h: cells
        for h, cells in others.items()
        if h not in dropped and not (has_history and numbers_of(cells) is not None)
    }


def _names_any(spec: Observations, resolve: Callable[[str], str], names: list[str], units: dict[str, str]) -> bool:
    """Whether the table has a column for any of them, even one that cannot be read."""
    try:
        read_tables(spec.source(resolve), Request([], names, units, censorable=names))
    except InputError as error:
        return not error.problem.startswith("none of the columns")
    return True


def _check_names(spec: Observations, shapes: Shapes, settable: Collection[str], variables: Collection[str]) -> None:
    if not shapes:
        raise InputError("there is no model or random variable that could have been observed", hint="Add a `model`.")
    for name in spec.conditions:
        if name not in settable:
            problem = f"the condition '{name}' is not a constant or a design variable"
            remedy = (
                f"If '{name}' is set in the tests but random or unknown in service, give the tests a constant of their "
                f"own, such as `{name}_test`, and an output that reads it. Map their headers with `columns`."
            )
            hint = remedy if name in variables else f"{suggest(name, settable)} {remedy}".strip()
            raise InputError(problem, place="observations.conditions", hint=hint)
    for name in spec.histories:
        if not shapes.get(name):
            hint = suggest(name, [output for output, shape in shapes.items() if shape]) or "Remove `histories`."
            raise InputError(
                f"the model returns no history '{name}'", place=f"observations.histories.{name}", hint=hint
            )
    known = [*shapes, *settable, *(history.axis for history in spec.histories.values() if history.axis)]
    known += [*label_columns(spec), *spec.where, *([spec.count] if spec.count else [])]
    for name in spec.columns:
        if name not in known:
            problem = f"'{name}' is not an output of the model, a random variable, a constant or a design variable"
            raise InputError(problem, place=f"observations.columns.{name}", hint=suggest(name, known))


def _named_columns(
    spec: Observations, source: Source, scalars: list[str], settable: list[str], along: list[str], units: dict[str, str]
) -> tuple[Table | None, InputError | None]:
    """The columns that are named after scalar outputs and conditions; or the error that says there are none.

    `along` are the columns of histories in long form, and their axes.
    """
    wanted = [name for name in (*spec.conditions, spec.count, *along) if name and name not in spec.labelled]
    request = Request(wanted, [*scalars, *settable], units, censorable=scalars, labels=label_columns(spec), others=True)
    if not (request.wanted or request.optional or request.labels):
        return None, None
    try:
        return stacked(read_tables(source, request)), None
    except InputError as error:
        if error.problem.startswith("none of the columns"):
            return None, error
        raise


def _headers_of(spec: Observations, table: Table | None, units: dict[str, str]) -> set[str]:
    """The headers of the columns that have a role other than holding a history."""
    named = [*spec.where, *spec.ignore, *(table.columns if table else ()), *label_columns(spec)]
    names = Names({name: spec.columns.get(name, name) for name in named}, units)
    headers = table.headers if table else ()
    return {*names.headers.values(), *(headers[k] for found in names.match(list(headers)).values() for k in found)}


def _undeclared(
    read: Callable[[str, HistoryFormat], ObservedHistory],
    shapes: Shapes,
    source: Source,
    absent: InputError | None,
    *,
    beside_scalars: bool,
) -> dict[str, ObservedHistory]:
    """The histories that the file's headers name, or else the only one whose length the file has."""
    found, misfits = {}, []
    for output in (name for name, shape in shapes.items() if shape):
        try:
            found[output] = read(output, HistoryFormat("rows", complete=True) if beside_scalars else HistoryFormat())
        except LengthMismatch as error:
            misfits.append(error)
        except InputError:
            if not beside_scalars:  # otherwise the fault is in a column that nobody asked for
                raise
    named = {output: history for output, history in found.items() if history.named}
    if beside_scalars and len(named) > 1:
        return {}
    if beside_scalars or (named and len({history.values.tobytes() for history in named.values()}) == len(named)):
        return named
    if len(found) > 1:
        problem = f"the data could be any of the histories {', '.join(found)}"
        hint = f"Say which, as in `histories: {{{next(iter(found))}: {{}}}}`."
        raise InputError(problem, file=shown(source.pattern), hint=hint)
    if not found and misfits:
        if absent and not all(shapes.values()):
            raise InputError(f"{absent.problem}; and {misfits[0].problem}", file=absent.file, hint=absent.hint)
        raise misfits[0]
    return found


def _near_misses(file: str, others: Others, unobserved: list[str]) -> list[str]:
    """A note for each column of numbers whose header is much like the name of an output that has none."""
    notes, lowered = [], {name.lower(): name for name in unobserved}
    for header, cells in others.items():
        close = difflib.get_close_matches(split_header(header)[0].lower(), lowered, n=1, cutoff=0.7)
        if close and not LABEL.fullmatch(header) and any(map(is_number, cells)):
            name = lowered[close[0]]
            notes.append(
                f"{file}: the column '{header}' was not used, and the output '{name}' has no column. "
                f"If they are the same, add `columns: {{{name}: {header}}}`."
            )
    return notes


def _check_counts(counts: Mapping[str, int]) -> None:
    (first, count), *others = counts.items()
    for name, other in others:
        if other != count:
            raise InputError(
                f"'{first}' has {count} specimens, but '{name}' has {other}",
                place="observations",
                hint="List the same specimens in the same order, or give each series its own `observations` entry.",
            )


def _noise(spec: Observations, outputs: Collection[str]) -> dict[str, float]:
    if not isinstance(spec.noise, dict):
        return {} if spec.noise is None else dict.fromkeys(outputs, spec.noise)
    for name in spec.noise:
        if name not in outputs:
            place = f"observations.noise.{name}"
            raise InputError(f"'{name}' is not an observed output", place=place, hint=suggest(name, outputs))
    return dict(spec.noise)
