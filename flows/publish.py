"""What a finished run leaves on the Prefect server: artifacts for people, and events for other pipelines."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.events import emit_event

from nprcore.analysis import wording
from nprpipe.flows.events import FINISHED, VERDICT_CHANGED, resource
from nprpipe.flows.pipeline import Run, folder_name
from nprpipe.flows.result import Result

Record = Mapping[str, Any]


def escaped(text: object) -> str:
    """One line of Markdown that shows `text` as it is: no link, image, tag or table cell can come of it."""
    return re.sub(
        r"[\\`*_\[\]<>&|#~!@]|:(?=//)|(?<=www)\.", lambda mark: f"&#{ord(mark[0])};", " ".join(str(text).split())
    )


def _table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *([escaped(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _verdict(summary: Record, report: str) -> str:
    parts = [f"# {escaped(summary['name'])}: {summary.get('verdict', 'no verdict')}", escaped(summary["statement"])]
    if requirements := summary.get("requirements"):
        entries = [*requirements.items(), *([("all at once", summary["system"])] if len(requirements) > 1 else [])]
        rows = [(name, wording.answer(entry), entry.get("verdict", "")) for name, entry in entries]
        parts.append(_table(["Requirement", "Result", "Verdict"], rows))
    parts += [escaped(wording.advice(summary)), *(f"**Warning:** {escaped(text)}" for text in summary["warnings"])]
    return "\n\n".join([*filter(None, parts), f"Report: {escaped(report)}"])


def _tables(summary: Record) -> Iterator[tuple[str, str]]:
    def span(interval: Sequence[float]) -> str:
        return "{:.5g} to {:.5g}".format(*interval)

    rows: list[Sequence[object]]
    if sets := summary.get("sets"):
        rows = [
            (
                name,
                s["shape"],
                f"{s['enclosed']} of {s['samples']}" if "samples" in s else "",
                f"{s['volume_ratio']:.3g}",
            )
            for name, s in sets.items()
        ]
        yield "Sets", _table(["Set", "Shape", "Samples enclosed", "Volume ratio"], rows)
    if parameters := summary.get("update", {}).get("parameters"):
        rows = [(name, f"{p['estimate']:.5g}", span(p["interval"])) for name, p in parameters.items()]
        yield "Updated unknowns", _table(["Unknown", "Estimate", "95 % interval"], rows)
    if design := summary.get("design"):
        values = [*design["values"].items(), ("objective", design["objective"])]
        yield "Design", _table(["Name", "Value"], [(name, f"{value:.5g}") for name, value in values])
    if ranked := summary.get("pinching"):
        rows = [(p["parameter"], f"{100 * p['reduction']:.0f} %", span(p["interval"])) for p in ranked]
        yield "What to measure next", _table(["Unknown", "Reduction", "If known to lie in"], rows)


def _key(study: str, part: str) -> str:
    """Artifacts with one key form a history in the UI."""
    return re.sub(r"[^a-z0-9]+", "-", f"{study}-{part}".lower()).strip("-")


def result(run: Run, finished: Result, before: Record | None) -> None:
    """`before` is the summary of the previous run in the same folder."""
    summary, name = finished.summary, folder_name(run.session.study.name)
    get_run_logger().info("%s", summary["statement"])
    figures = run.session.outcomes["report"].stored.artifact.tables.get("figures", {})
    for figure, title, caption, svg in zip(
        *(figures.get(c, ()) for c in ("name", "title", "caption", "svg")), strict=True
    ):
        if re.search(r"-\d+$", figure):  # further plots of one kind would bury the verdict; the report has them all
            continue
        address = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
        create_image_artifact(address, _key(name, f"plot-{figure}"), f"**{escaped(title)}** {escaped(caption)}")
    if tables := [f"## {title}\n\n{table}" for title, table in _tables(summary)]:
        create_markdown_artifact("\n\n".join(tables), _key(name, "tables"), "The numbers behind the verdict")
    create_markdown_artifact(_verdict(summary, finished.report), _key(name, "verdict"), "The verdict")

    payload = {"study": name, "verdict": finished.verdict, "statement": str(finished), "report": finished.report}
    emit_event(FINISHED, resource(name), payload={"status": "completed", **payload})
    if before is not None and before.get("verdict") != finished.verdict:
        emit_event(VERDICT_CHANGED, resource(name), payload={"previous": before.get("verdict"), **payload})


def failure(name: str, error: object) -> None:
    get_run_logger().error("%s", error)
    emit_event(FINISHED, resource(name), payload={"status": "failed", "study": name, "error": str(error)})
