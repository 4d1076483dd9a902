import itertools

import matplotlib
import numpy as np
import pytest
from scipy.spatial import ConvexHull

from nprcore.sets.block import Piece
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.report import outlines, search_plots, set_plots, verify_plots
from nprpipe.tasks.report.results import Results
from nprpipe.tasks.report.sheet import Sheet
from tests.tasks.report.reading import PLATE, run


@pytest.mark.parametrize("round_", [True, False])
def test_a_shadow_reaches_as_far_as_its_piece_in_every_direction(round_):
    rng, scales = np.random.default_rng(0), np.array([1e9, 1, 1e-6, 1])
    piece = Piece(scales * rng.normal(size=4), scales[:, None] * rng.normal(size=(4, 4)), round_)
    curve, directions = outlines.shadow(piece, [2, 0]), rng.normal(size=(50, 2)) / scales[[2, 0]]
    reach = np.linalg.norm(directions @ piece.matrix[[2, 0]], ord=2 if round_ else 1, axis=1)
    assert ((curve - piece.centre[[2, 0]]) @ directions.T).max(axis=0) == pytest.approx(reach, rel=2e-3)


def test_a_polygon_is_traced_in_order():
    piece = Piece(np.zeros(3), np.array([[1, 0, -0.5], [0, -1, 0.3], [0, 0, 1]]), False)
    x, y = outlines.shadow(piece, [0, 1]).T
    corners = piece.point(np.array(list(itertools.product([-1, 1], repeat=3))))[:, :2]
    assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(ConvexHull(corners).volume)


def test_plots_are_the_same_each_time_whatever_the_users_style(tmp_path):
    first = run(PLATE, tmp_path)[0].table("report", "figures")
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        result = run(PLATE, tmp_path, fresh=True)[0]
    assert list(result.table("report", "figures")["svg"]) == list(first["svg"])
    assert result.summary["stages"]["report"]["model_calls"] == 0


@pytest.mark.parametrize("margins", [[np.nan] * 9, [1.0] * 9, [0.0], [np.inf, -np.inf, 1, -1]])
def test_odd_margins_are_drawn(tmp_path, margins):
    upstream = dict(run(PLATE, tmp_path)[0]._artifacts)
    points = {name: np.linspace(2, 3, len(margins)) for name in "ab"}
    tables = {"survey-points": points, "survey-scores": {"bending": np.array(margins)}}
    upstream["verify"] = Artifact(upstream["verify"].record, tables)
    sheet = Sheet()
    for plot in (set_plots.limit_states, verify_plots.thresholds):
        with sheet.drawing():
            plot(Results(upstream, {}), sheet)
    assert sheet.topics[0].panels and not any(topic.omitted for topic in sheet.topics)


def test_a_plot_that_breaks_costs_only_itself(tmp_path, monkeypatch):
    def before_any_panel(results, sheet):
        raise ValueError("odd data")

    def in_a_panel(results, sheet):
        sheet.begin("pinching", "Gains", "")
        with sheet.panel("first"):
            raise ZeroDivisionError

    monkeypatch.setattr(search_plots, "PLOTS", (before_any_panel, in_a_panel))
    with pytest.raises(AssertionError, match="could not be drawn"):
        run(PLATE, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "odd data" in page and "first: ZeroDivisionError" in page and "plot-limit-state" in page


def test_many_requirements_are_capped_to_those_nearest_failure(tmp_path):
    requirements = {f"r{limit}": f"moment <= {limit}" for limit in range(18, 12, -1)}
    figures = run(PLATE | {"requirements": requirements}, tmp_path)[0].table("report", "figures")
    rows = figures["topic"] == "threshold"
    assert [title[-3:] for title in figures["title"][rows]] == ["r13", "r14", "r15"]
    assert figures["caption"][rows][0].endswith("Shown: 3 of 6.")
    assert len(set(figures["name"])) == len(rows)
