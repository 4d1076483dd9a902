"""From the `observations` section and its files to a `Dataset`."""

import difflib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from nprcore.analysis.laboratory.structure import Structure, label_columns, read_structure
from nprcore.errors import InputError, suggest
from nprcore.features.dataset import Dataset
from nprcore.features.histories import LABEL, HistoryFormat, LengthMismatch, ObservedHistory, read_history
from nprcore.study.update_schema import History, Observations
from nprcore.tables import Source, Table, read_matrix
from nprcore.tables.columns import read_tables
from nprcore.tables.formats.files import shown
from nprcore.tables.formats.headers import Names, split_header
from nprcore.tables.table import Request, stacked

Shapes = Mapping[str, tuple[int, ...]]


def source_of(spec: Observations, resolve: Callable[[str], str]) -> Source:
    options = spec.model_dump(include={"sheet", "decimal", "separator", "encoding", "columns", "missing", "where"})
    return Source(resolve(spec.file), **options)


def read_dataset(
    spec: Observations,
    resolve: Callable[[str], str],
    *,
    shapes: Shapes,
    settable: Collection[str] = (),
    measurable: Collection[str] = (),
    units: Mapping[str, str] = {},
) -> Dataset:
    """`shapes` are those of the model's outputs. `settable` names what a column may set for each specimen.

    `measurable` names the random variables, whose columns are read like those of outputs.
    """
    shapes = {**shapes, **dict.fromkeys(measurable, ())}
    _check_names(spec, shapes, settable)
    source, units = source_of(spec, resolve), dict(units)
    other_roles = {spec.count, *label_columns(spec)}
    free = Names({name: source.columns.get(name, name) for name in (*shapes, *settable) if name not in other_roles})
    readable = free.headers.keys() - free.match(list(spec.ignore)).keys() - set(spec.ignore)
    scalars = [name for name, shape in shapes.items() if not shape and name in readable]
    settable = [name for name in settable if name in readable]
    table, absent = _named_columns(spec, source, scalars, settable, units)
    structure = Structure()
    if table:
        table, structure = read_structure(spec, table, [name for name in scalars if name in table.columns])
    columns = table.columns if table else {}
    taken = _headers_of(spec, table, units)

    def read(output: str, history: History) -> ObservedHistory:
        form = HistoryFormat(history.layout, history.axis)
        if history.file in (None, spec.file):
            return read_history(output, shapes[output][0], source, form, units, taken)
        return read_history(
            output, shapes[output][0], replace(source, pattern=resolve(history.file), sheet=None, where={}), form, units
        )

    histories = {output: read(output, history) for output, history in spec.histories.items()}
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
    if all(spec.histories.get(name, History()).file not in (None, spec.file) for name in histories):
        notes += _ignored(source, table, taken, [name for name in scalars if name not in outputs])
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
    return structure.applied(data)


def _check_names(spec: Observations, shapes: Shapes, settable: Collection[str]) -> None:
    if not shapes:
        raise InputError("there is no model or random variable that could have been observed", hint="Add a `model`.")
    for name in spec.conditions:
        if name not in settable:
            problem = f"the condition '{name}' is not a constant or a design variable"
            raise InputError(problem, place="observations.conditions", hint=suggest(name, settable))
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
    spec: Observations, source: Source, scalars: list[str], settable: list[str], units: dict[str, str]
) -> tuple[Table | None, InputError | None]:
    """The columns that are named after scalar outputs and conditions; or the error that says there are none."""
    wanted = [name for name in (*spec.conditions, spec.count) if name and name not in spec.labelled]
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
    read: Callable[[str, History], ObservedHistory],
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
            found[output] = read(output, History(layout="rows" if beside_scalars else None))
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


def _ignored(source: Source, table: Table | None, taken: set[str], unobserved: list[str]) -> list[str]:
    numeric: Collection[str] = table.headers if table else ()
    with suppress(InputError):
        numeric = read_matrix(source).headers
    notes, rest, file = [], [], shown(source.pattern)
    for header in (header for header in numeric if header not in taken and not LABEL.fullmatch(header)):
        lowered = {name.lower(): name for name in unobserved}
        if close := difflib.get_close_matches(split_header(header)[0].lower(), lowered, n=1, cutoff=0.7):
            name = lowered[close[0]]
            notes.append(
                f"{file}: the column '{header}' was not used, and the output '{name}' has no column. "
                f"If they are the same, add `columns: {{{name}: {header}}}`."
            )
        else:
            rest.append(f"'{header}'")
    if rest:
        notes.append(
            f"{file}: not used, since no model output, constant or design variable has that name: "
            f"{', '.join(rest[:10])}{', ...' if len(rest) > 10 else ''}."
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
