"""Doubts about undeclared columns, on synthetic tables."""

import itertools
from functools import partial

import numpy as np
import pytest
from scipy import stats

from nprcore.analysis.laboratory.analysis_of_variance import Design, explaining
from nprcore.analysis.laboratory.column_kinds import Column
from nprcore.analysis.laboratory.pile_ups import pile_ups
from nprcore.features.dataset import Dataset
from nprcore.tables.dates import day_numbers
from testbed.laboratory import DESIGNS, FAMILIES, extra_columns, read_table, sound_table

ROWS = np.arange(60)
HALF, THIRD = ROWS % 2, ROWS // 20
RNG = np.random.default_rng(0)
NOISE, OTHER, EVEN = RNG.normal(size=60), RNG.normal(size=60), RNG.permutation(60) / 60
ORDINARY = extra_columns(RNG, NOISE)


@pytest.fixture
def table(tmp_path):
    return partial(read_table, tmp_path)


def named(data, code="undeclared-column"):
    assert {own for own, _ in data.doubts} <= {code}
    return [text.split("'")[1] for _, text in data.doubts]


@pytest.mark.parametrize(
    ("header", "cells", "effect", "remedy"),
    [
        ("supplier", np.array(["A", "B"])[HALF], 3 * HALF, "where: {supplier: A}"),
        ("x", 20 + 30 * THIRD, 3 * (THIRD == 1), "conditions"),
        ("x", (2 + 2 * HALF + 0.03 * OTHER).round(2), 3 * HALF, "conditions"),
        ("x", np.where(ROWS < 4, "B", "A"), -5 * (ROWS < 4), "where"),
        ("x", (100 * EVEN).round(2), 6 * EVEN, "conditions"),
        ("Test temp [°C]", (60 + 20 * OTHER).round(1), -1.5 * OTHER, "conditions"),
        ("Heat no.", 4711 + ROWS // 10, 2 * OTHER[ROWS // 10], "batch: Heat no."),
        ("made", [f"{1 + k % 28:02}.{1 + k // 28:02}.2024" for k in ROWS], ROWS / 12, "ignore: [made]"),
        ("coupon", ROWS // 3, 3 * OTHER[ROWS // 3], "specimen: coupon"),
    ],
)
def test_a_column_that_explains_the_scatter_is_named(table, header, cells, effect, remedy):
    columns = {"operator": ORDINARY["operator"], header: cells, "y": 50 + NOISE + effect}
    data = table(columns)
    assert named(data) == [header] and remedy in data.notes[0] and f"'{header}'" in data.notes[0]
    assert table(columns, ignore=header).notes == ()


def test_a_column_that_shows_only_after_another_is_named_too(table):
    columns = {"test": THIRD, "wet": HALF, **ORDINARY, "y": 100 + 30 * THIRD + 3 * HALF + NOISE}
    assert {"test", "wet"} <= set(named(table(columns))) <= {"test", "wet", "date"}  # the dates rise with `test`
    assert named(table({"a": HALF, "b": ROWS // 30, "y": 50 + 4 * (HALF ^ ROWS // 30) + NOISE})) == ["a", "b"]


def test_what_is_declared_is_allowed_for(table):
    y = 100 + 30 * THIRD + NOISE
    assert table({"P": THIRD, "level": THIRD, "y": y}).notes == ()
    assert table({"heat": THIRD, "supplier": THIRD == 1, "y": y}, batch="heat").notes == ()
    assert table({"g": THIRD, "y": y}, where={"g": 1}).notes == ()
    assert named(table({"g": THIRD, "y": y}, where={"g": [0, 1]})) == ["g"]
    assert named(table({"P": THIRD, "wet": HALF, "y": y + 3 * HALF})) == ["wet"]
    assert named(table({"P": 1 + EVEN, "wet": HALF, "y": 50 + 40 * EVEN**2 + 3 * HALF + NOISE})) == ["wet"]
    assert named(table({"heat": THIRD, "wet": HALF, "y": y + 3 * HALF}, batch="heat")) == ["wet"]


def test_a_column_that_describes_specimens_is_judged_on_their_number(table):
    specimens = ROWS // 5
    columns = {"id": specimens, "side": specimens % 2, "y": 50 + OTHER[specimens] + 0.01 * NOISE}
    assert table(columns, specimen="id").notes == ()
    assert named(table(columns | {"y": columns["y"] + 10 * columns["side"]}, specimen="id")) == ["side"]


def test_specimens_that_are_numbered_afresh_in_each_batch(table):
    columns = {"heat": ROWS // 6, "specimen": ROWS // 3 % 2, "y": 50 + NOISE}
    assert table(columns, batch="heat").notes == ()
    assert named(table(columns | {"y": 50 + OTHER[ROWS // 3] + 0.1 * NOISE}, batch="heat")) == ["specimen"]


def test_a_slight_effect_in_many_rows_is_not_material(table):
    side = np.arange(3000) % 2
    y = 50 + np.random.default_rng(1).normal(size=3000)
    assert table({"side": side, "y": y + 0.4 * side}).notes == ()
    assert named(table({"side": side, "y": y + 1.5 * side})) == ["side"]


def test_groups_of_histories(read):
    rows = [f"{k},{'AB'[k % 2]},{t},{t * (5 + 4 * (k % 2) + NOISE[k])}" for k in range(20) for t in range(4 - (k > 17))]
    assert named(read("\n".join(["id,alloy,t,y", *rows]), {"y": (4,)}, specimen="id")) == ["alloy"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("E", (200 + 5 * NOISE + OTHER).round(1)),
        ("A5", ["not measured", *(24 + 2 * NOISE[1:]).round()]),
        ("hardness", (30 + 0.6 * NOISE).round()),
        ("force", (50 + NOISE) * 78.5),
        ("percentile", stats.rankdata(NOISE) / 61),
        ("result", np.where(NOISE > -0.5, "pass", "fail")),
        ("failure mode", np.where(NOISE + 0.3 * OTHER > 0, "shear", "knot")),
        ("runout [mm]", np.abs(OTHER).round(2)),
        ("censored", ["no"] * 60),
        ("operator", np.array(["RO", "JK"])[HALF]),
        ("sulphur", np.where(HALF, "<LOD", "0.02")),
        ("n", ROWS + 1),
        ("frequency", 10 + 10 * HALF),
        ("remark", np.where(NOISE.min() == NOISE, "grip slipped", "")),
    ],
)
def test_results_and_harmless_labels_get_no_warning(table, header, cells):
    assert table({header: cells, "y": 50 + NOISE}).notes == ()


STOPPED = NOISE > 0.3
LIVES = 50 + np.minimum(NOISE, 0.3)


@pytest.mark.parametrize(
    ("header", "stopped", "failed"),
    [
        *(("note", word, "") for word in ("Run-out", "runout at 1e7", "RO", "DNF", "no failure", "<LOD", "survived")),
        ("status", "Suspended", "Failed"),
        ("state", "S", "F"),
        ("censored", 1, 0),
        ("Runout?", "yes", "no"),
        ("is_censored", True, False),
        ("run-out (y/n)", "y", "n"),
        ("RO", "x", ""),
        ("failed", 0, 1),
        ("event", 0, 1),
    ],
)
def test_run_outs_that_are_not_declared(table, header, stopped, failed):
    columns = {header: np.where(STOPPED, stopped, failed), "y": LIVES}
    data = table(columns)
    assert named(data, "undeclared-censoring") == [header]
    assert f"censored: {{y: {{column: {header}, right: [{stopped}]}}}}" in data.notes[0]
    assert table(columns, censored={"y": {"column": header, "right": stopped}}).notes == ()
    assert table(columns | {"y": [f">{y}" if s else y for y, s in zip(LIVES, STOPPED, strict=True)]}).notes == ()


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        *(("status", (word, "failed")) for word in ("running", "in service", "removed", "ok", "no crack")),
        ("d", ("C", "F")),
        ("d", ("S", "F")),
        ("end", ("working", "Broken", "grip failure")),
        ("status", ("running", "failed at the weld")),
        ("location", ("run-out", "gauge")),
        ("note", ("RO", "")),
    ],
)
def test_run_outs_that_were_stopped_at_any_time(table, header, labels):
    data = table({header: np.array(labels)[ROWS % len(labels)], "y": 50 + NOISE})
    assert named(data, "undeclared-censoring") == [header] and f"right: [{labels[0]}]" in data.notes[0]


@pytest.mark.parametrize(("header", "stopped", "failed"), [("end", "pass", "fail"), ("location", "RO", "gauge")])
@pytest.mark.parametrize("overrun", [0, 1e-3])
def test_ambiguous_labels_mark_run_outs_where_the_values_stop_together(table, header, stopped, failed, overrun):
    columns = {header: np.where(STOPPED, stopped, failed), "y": LIVES + overrun * EVEN}
    assert named(table(columns), "undeclared-censoring") == [header]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("location", ("RO", "LO")),
        ("x", ("RO", "LO", "RI")),
        ("grade", ("F", "S")),
        ("axle", ("F", "R")),
        ("visual inspection", ("pass", "fail")),
        ("end", ("failed", "shear", "delamination")),
        ("remark", ("failed", "retested", "", "", "")),
    ],
)
def test_labels_that_only_resemble_a_status(table, header, labels):
    assert table({header: np.array(labels)[ROWS % len(labels)], "y": 50 + NOISE}).notes == ()


@pytest.mark.parametrize(
    ("header", "above", "below"),
    [("accepted", "yes", "no"), ("meets_spec", 1, 0), ("x", "OK", "NOK"), ("x", "failed", "passed"), ("x", "", "NG")],
)
def test_a_verdict_that_restates_a_threshold(table, header, above, below):
    verdicts = np.where(NOISE > -0.5, above, below)
    assert table({header: verdicts, "y": (50 + NOISE).round(1)}).notes == ()
    assert table({header: verdicts, "P": HALF, "y": 50 + NOISE + 9 * HALF}).notes == ()


@pytest.mark.parametrize(("header", "labels"), [("state", ("dry", "wet")), ("passivated", ("yes", "no"))])
def test_groups_that_do_not_overlap_are_no_verdict(table, header, labels):
    assert named(table({header: np.array(labels)[HALF], "y": 50 + NOISE - 20 * HALF})) == [header]


def test_a_verdict_that_is_no_threshold_is_named_without_advice_to_select(table):
    data = table({"accepted": np.where(HALF, "yes", "no"), "y": 50 + NOISE + 2 * HALF})
    assert named(data) == ["accepted"] and "where" not in data.notes[0].split(": ", 1)[1]


@pytest.mark.parametrize(("failed", "stopped", "notes"), [("Failed", "Censored", 0), ("1", "0", 0), ("S", "RO", 1)])
def test_a_selection_without_run_outs_is_remarked_on_only_if_its_label_is_unclear(table, failed, stopped, notes):
    columns = {"g": HALF, "event": np.where(HALF, stopped, failed), "y": 50 + NOISE}
    data = table(columns, where={"g": 0}, censored={"y": {"column": "event", "right": stopped}})
    assert len(data.notes) == notes


@pytest.mark.parametrize("header", ["count", "Qty", "No. of specimens", "n", "frequency"])
def test_counts_that_are_not_declared(table, header):
    columns = {"class": list("abcdef"), "y": [10, 12, 14, 16, 18, 20], header: [1, 4, 11, 9, 4, 2]}
    data = table(columns)
    assert named(data, "undeclared-count") == [header] and f"count: {header}" in data.notes[0]
    assert table(columns, count=header).notes == ()


def test_the_test_is_the_f_test_without_its_most_helpful_row():
    groups, y = THIRD[::4], (NOISE + 2 * THIRD)[::4] - 9
    p_value = max(
        stats.f_oneway(*(np.delete(y, row)[np.delete(groups, row) == k] for k in range(3))).pvalue for row in range(15)
    )
    found = [explaining(y, Design(), [Column("g", groups)], p_value / 0.75 * factor) for factor in (0.99, 1.01)]
    assert [list(own) for own in found] == [[], ["g"]]


def test_sound_tables_seldom_raise_a_doubt(table):
    """At the rate allowed, 0.5 %, three or more of these 72 would do so less than once in 100."""
    rng = np.random.default_rng(0)
    tables = (sound_table(rng, *own) for own in itertools.product((8, 40), FAMILIES, DESIGNS))
    assert sum(bool(table(columns, **keys).doubts) for columns, keys in tables) <= 2


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-30", "2024-02-02T10:30"),
        ("30.1.24", "2.2.24"),
        ("1/2/2024", "1/5/2024"),
        ("30 Jan 2024", "2-Feb-2024"),
    ],
)
def test_dates(cells):
    assert np.diff(day_numbers(cells)).tolist() == [3] and day_numbers([*cells, "soon"]) is None


@pytest.mark.parametrize("digits", [1, 4])
@pytest.mark.parametrize(("sign", "limit", "clip"), [(">", 53, np.minimum), ("<", 47, np.maximum)])
def test_values_that_pile_up_at_one_end(table, digits, sign, limit, clip):
    y = clip(50 + 5 * NOISE, limit).round(digits)
    data = table({"y": y})
    assert named(data, "undeclared-censoring") == ["y"] and f"`{sign}{limit}`" in data.notes[0]
    assert table({"y": [f"{sign}{own}" if own == limit else own for own in y]}).notes == ()
    assert table({"y": y}, noise=0.1).notes == ()
    coded = table({"code": 1 + (y == limit), "y": y})
    assert named(coded, "undeclared-censoring") == ["y"] and "'code' under `censored`" in coded.notes[0]


def test_a_pile_up_at_one_test_condition(table):
    assert table({"P": HALF, "y": np.where(HALF, 80 + NOISE, LIVES)}).doubts
    assert table({"P": 1 + HALF, "y": np.where(HALF, 50 + NOISE, 90)}).doubts


def test_ties_that_are_no_pile_up(table):
    assert table({"y": [10, 12, 14, 16, 30], "k": [1, 4, 3, 2, 40]}, count="k").notes == ()
    growth = {"P": ROWS % 4, "y": 1 + ROWS % 4 * (1 + EVEN)}
    assert table(growth).notes == ()
    assert "undeclared-censoring" not in dict(table({"t": growth["P"], "y": growth["y"]}).doubts)
    assert table({"id": ROWS // 4, "y": growth["y"]}, specimen="id").notes == ()
    assert table({"id": np.minimum(ROWS, 50), "y": np.where(ROWS < 50, 50 + NOISE, 54)}, specimen="id").notes == ()


def test_rounded_values_seldom_look_piled_up():
    """At the level of the test, 0.2 % for both ends, five or more of these 480 would do so 3 times in 1,000."""
    rng, raised = np.random.default_rng(0), 0
    for family, rows, step, _ in itertools.product(FAMILIES.values(), (8, 30, 200, 2000), (0.03, 0.3, 1, 2), range(5)):
        y = family(rng.normal(size=rows))
        raised += any(pile_ups(Dataset("tests", {"y": (y / (step * y.std())).round()}), "y", []))
    assert raised <= 4


@pytest.mark.parametrize("form", ["{}-{}", "{}{:03}", "WT_{}_{}a"])
def test_groups_that_show_only_in_the_leading_text_of_an_id(table, form):
    groups, y = np.array(["RTD", "ETW"])[ROWS // 30], 50 + NOISE + 3 * (ROWS // 30)
    ids = [form.format(group, row) for row, group in enumerate(groups)]
    data = table({"id": ids, "y": y})
    assert named(data) == ["id"] and "ETW'" in data.notes[0] and "specimen:" not in data.notes[0]
    assert table({"id": ids, "y": 50 + NOISE}).notes == ()
    assert named(table({"id": ids, "group": groups, "y": y})) == ["group"]
    assert table({"id": ids, "P": ROWS // 30, "y": y}).notes == ()
