"""Doubts about the columns that a study leaves undeclared, each with a warning that gives the remedy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nprcore.analysis.laboratory.analysis_of_variance import Design, explaining
from nprcore.analysis.laboratory.column_kinds import (
    BATCH,
    SPECIMEN,
    Column,
    classify,
    header_words,
    leading_text,
    numbers_of,
)
from nprcore.analysis.laboratory.markers import looks_like_counts, marked_as_bounds
from nprcore.analysis.laboratory.pile_ups import PileUp, pile_ups
from nprcore.analysis.laboratory.structure import numbered
from nprcore.analysis.laboratory.verdicts import is_verdict, restates_threshold
from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.study.update_schema import Observations
from nprcore.tables.formats.grid import Cell, as_text, quoted
from nprcore.tables.labels import folded, listing

# For all columns and outputs together. The tests are cautious, and `docs/observations.md` has the true rate.
SIGNIFICANCE = 0.01
_READINGS_SIGNIFICANCE = 0.05  # for a column whose header and layout already say that the rows are repeated readings
_RUNS, _RUN_LENGTH = 40, 20  # a longer table is judged on this many runs of rows, which keep repeated readings together
_MOST_IN_EXAMPLE = 5  # labels; remarks may all differ
_SAME_QUANTITY = 0.999  # the correlation of ranks at which a column is the output in other units

Others = Mapping[str, Sequence[Cell]]
Question = tuple[str, str, str]  # a doubt's code and clause, and its warning


def questioned(data: Dataset, spec: Observations, others: Others, file: str) -> Dataset:
    """With its doubts and their warnings. `others` has the cells of each undeclared column, one for each row."""
    found = dict(_markers(data, spec, others))
    rest = {h: cells for h, cells in others.items() if h not in found and not restates_threshold(h, cells, data)}
    questions = list(found.values())
    # A table of counts has classes, and the last is often a wide one.
    if not spec.count and not questions:
        for output, pile in _piles(data, others):
            marking = [header for header, cells in rest.items() if _marks(cells, pile.rows)]
            rest = {header: cells for header, cells in rest.items() if header not in marking}
            questions.append(_pile_question(output, pile, marking))
    questions += _scatter(data, spec, rest)
    doubts = tuple((code, clause) for code, clause, _ in questions)
    notes = tuple(f"{file}: {warning}" for _, _, warning in questions)
    return replace(data, doubts=(*data.doubts, *doubts), notes=(*data.notes, *notes))


def _markers(data: Dataset, spec: Observations, others: Others) -> Iterator[tuple[str, Question]]:
    scalars = {name: values for name, values in data.outputs.items() if values.ndim == 1}
    exact = np.all([np.ones(data.rows, bool), *(sides == 0 for sides in data.censoring.values())], axis=0)
    for header, cells in others.items() if scalars else ():
        marked, name = marked_as_bounds(header, cells, data), quoted(header)
        # A 0/1 column may be coded either way round.
        if (marked & exact).any() and not np.array_equal(marked, exact & ~exact.all()):
            labels = [cell for cell, own in zip(cells, marked, strict=True) if own]
            listed = ", ".join(list(dict.fromkeys(map(as_text, labels)))[:_MOST_IN_EXAMPLE])
            example = f"{{{next(iter(scalars))}: {{column: {header}, right: [{listed}]}}}}"
            warning = (
                f"the column {name} has {listing(labels)} in {len(labels):,} of {data.rows:,} rows, which seems to "
                f"mark values that are only bounds. They were read as exact. Declare them, as in `censored: {example}` "
                f"(`left` for values below a limit), or add `ignore: [{header}]` if they are exact."
            )
            yield header, ("undeclared-censoring", f"the column {name} seems to mark censored values", warning)
        elif not spec.count and looks_like_counts(header, cells, list(scalars.values())):
            warning = (
                f"the column {name} seems to say how many specimens a row stands for, but each row was read as one. "
                f"Add `count: {header}`, or `ignore: [{header}]` if it is something else."
            )
            yield header, ("undeclared-count", f"the column {name} seems to hold counts of specimens", warning)


def _piles(data: Dataset, others: Others) -> list[tuple[str, PileUp]]:
    """A stated `noise` is the study's way to say that tied values are measurements."""
    outputs = [name for name in data.without_noise if name not in data.histories]
    numbers = (own for cells in others.values() if (own := numbers_of(cells)) is not None)
    suspect = [name for name in outputs if any(pile_ups(data, name, []))]  # before any column is parsed
    times = list(numbers) if suspect else []
    return [(name, pile) for name in suspect for pile in pile_ups(data, name, times)]


def _marks(cells: Sequence[Cell], rows: Array) -> bool:
    """Whether these rows, and no others, have one label."""
    label = cells[int(rows.argmax())]
    return np.array_equal([cell == label for cell in cells], rows)


def _pile_question(output: str, pile: PileUp, marking: Sequence[str]) -> Question:
    end, sign, cause = (
        ("greatest", ">", "the tests were stopped") if pile.side > 0 else ("least", "<", "the instrument's range ends")
    )
    column = f", or name the column {quoted(marking[0])} under `censored`" if marking else ""
    warning = (
        f"{pile.rows.sum():,} values of '{output}' are tied at the {end}, {pile.value:.12g}, far more than their "
        f"rounding explains. They were read as exact. If {cause} there, write them as `{sign}{pile.value:.12g}`"
        f"{column}. If they are exact, state the measurement error, as in `noise: {{{output}: STD}}`."
    )
    return "undeclared-censoring", f"many values of '{output}' are tied at the {end}, as censored ones are", warning


def _scatter(data: Dataset, spec: Observations, others: Others) -> list[Question]:
    if data.rows > _RUNS * _RUN_LENGTH:
        starts = np.linspace(0, data.rows - _RUN_LENGTH, _RUNS).astype(int)
        rows = (starts[:, None] + np.arange(_RUN_LENGTH)).ravel()
        data, others = data.take(rows), {header: [cells[row] for row in rows] for header, cells in others.items()}
    units = [own for own in (data.batches, data.readings_of) if own is not None]
    if spec.count:  # the rows of the table, before each was repeated
        scalars = [values.tolist() for values in data.outputs.values() if values.ndim == 1]
        units.append(numbered(list(zip([0] * data.rows, *scalars, *others.values(), strict=True))))
    kinds = (classify(header, cells, list(data.outputs), units) for header, cells in others.items())
    columns = [column for column in kinds if column]
    prefixes = _prefixes(others, columns)
    columns += [Column(header, numbered(list(map(folded, texts)))) for header, texts in prefixes.items()]
    design = Design(list(data.conditions.values()), data.batches, data.readings_of)
    questions: dict[str, Question] = {}
    for output in data.outputs if columns else ():
        response, sides = _response(data, output), data.censoring.get(output)
        own = [column for column in columns if not _restates(column, response, sides, spec)]
        found = explaining(response, design, own, SIGNIFICANCE / len(data.outputs))
        own = [column for column in own if column.header not in prefixes]
        readings = [column for column in own if _lists_readings(column) and not spec.count and not found]
        found |= explaining(response, design, readings, _READINGS_SIGNIFICANCE / len(data.outputs))
        for header, share in found.items():
            ask = _prefix_question if header in prefixes else _question
            questions.setdefault(header, ask(header, prefixes.get(header, others[header]), output, share))
    return list(questions.values())


def _prefixes(others: Others, columns: Sequence[Column]) -> dict[str, list[Cell]]:
    """The leading text of each column of ids, unless another column has the same groups."""
    headers = {column.header for column in columns}
    known = [numbered(column.groups.tolist()) for column in columns if column.groups is not None]
    texts = {header: leading_text(cells) for header, cells in others.items() if header not in headers}
    return {
        header: own
        for header, own in texts.items()
        if own and not any(np.array_equal(numbered(list(map(folded, own))), groups) for groups in known)
    }


def _lists_readings(column: Column) -> bool:
    """Whether the column names specimens, each in one run of rows."""
    if column.groups is None or not SPECIMEN.fullmatch(header_words(column.header)):
        return False
    return np.count_nonzero(np.diff(column.groups)) == column.groups.max() < len(column.groups) // 2


def _response(data: Dataset, output: str) -> Array:
    """A number for each row: the value, or a history's score on the first principal component of its features."""
    if output not in data.histories:
        return data.outputs[output]
    features = data.features[np.array(data.reducer.outputs) == output]
    centred = (masked := np.ma.masked_invalid(features)) - masked.mean(axis=1, keepdims=True)
    return np.linalg.svd(centred.filled(0.0), full_matrices=False)[2][0]


def _restates(column: Column, response: Array, sides: Array | None, spec: Observations) -> bool:
    """Whether the column follows from the output, as a class, a rank or a note on the run-outs does."""
    if column.trend is not None and not column.is_condition and _in_same_order(column.trend, response):
        return True
    if column.groups is None:
        return False

    def determines(values: Array) -> bool:
        assert column.groups is not None
        return len(set(zip(column.groups.tolist(), values.tolist(), strict=True))) == len(set(column.groups.tolist()))

    if SPECIMEN.fullmatch(header_words(column.header)) and not spec.count:
        return False
    return (determines(response) and not column.is_condition) or (
        sides is not None and determines(sides) and not column.is_condition
    )


def _in_same_order(first: Array, second: Array) -> bool:
    ranks = [np.unique(values, return_inverse=True)[1].astype(float) for values in (first, second)]
    return all(own.any() for own in ranks) and abs(np.corrcoef(ranks[0], ranks[1])[0, 1]) > _SAME_QUANTITY


def _question(header: str, cells: Sequence[Cell], output: str, share: float) -> Question:
    name, words = quoted(header), header_words(header)
    finding = f"the column {name} accounts for {share:.0%} of the unexplained scatter of '{output}'"
    ignore = f"If it does not matter, add `ignore: [{header}]`."
    if SPECIMEN.fullmatch(words):
        remedy = f"Rows with one label seem to be readings of one specimen: add `specimen: {header}`."
    elif BATCH.fullmatch(words):
        remedy = f"Specimens of one batch are not independent: add `batch: {header}`."
    elif is_verdict(header, cells):
        remedy = "If it marks the tests that were stopped, name it under `censored`. Keep the rejected specimens."
    else:
        example = next(as_text(cell) for cell in cells if cell != "")
        remedy = (
            f"Keep one group, as in `where: {{{header}: {example}}}`; or give the model a constant for it and list "
            f"that under `conditions`; or add `batch: {header}` if its groups are a sample of many, or "
            f"`specimen: {header}` if each is one specimen."
        )
    clause = f"the undeclared column {name} explains much of the scatter of '{output}'"
    return "undeclared-column", clause, f"{finding}, but the rows were pooled. {remedy} {ignore}"


def _prefix_question(header: str, texts: Sequence[Cell], output: str, share: float) -> Question:
    subject = f"the leading text of the column {quoted(header)}"
    warning = (
        f"{subject} ({listing(texts)}) accounts for {share:.0%} of the unexplained scatter of '{output}', but the rows "
        "were pooled. Give that text a column of its own, and name it under `where`, `conditions` or `batch`. "
        f"If it does not matter, add `ignore: [{header}]`."
    )
    return "undeclared-column", f"{subject} explains much of the scatter of '{output}'", warning
