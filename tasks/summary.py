"""`summary.json`: the stages' findings, joined. It holds nothing that differs between two runs of one study,
except `stages` and `model_calls.new`."""

from typing import Any

from nprpipe.tasks.encoding import FORMAT, plain
from nprpipe.tasks.session import Session
from nprpipe.tasks.wording import statement


def summarise(session: Session) -> dict[str, Any]:
    study, outcomes = session.study, session.outcomes
    summary: dict[str, Any] = {"format": FORMAT, "name": study.name, "description": study.spec.description}
    summary |= {"verdict": None, "statement": None, "seed": study.spec.seed, "units": study.units or None}
    for outcome in outcomes.values():
        summary |= outcome.stored.artifact.record.get("summary", {})
    update = summary.get("update", {})
    if summary["verdict"] == "pass" and not (update.get("converged", True) and update.get("reproduces_data", True)):
        summary["verdict"] = "undecided"  # the set itself is in doubt, so no error bar over it can be trusted
    if summary["verdict"] and not summary.get("design", {}).get("meets_constraints", True):
        summary["verdict"] = "fail"
    summary["model_calls"] = {
        "total": sum(outcome.stored.calls for outcome in session.counted),
        "new": sum(outcome.new_calls for outcome in session.counted),
        "failed": sum(outcome.stored.failed for outcome in session.counted),
    }
    summary["stages"] = {
        name: {"cached": outcome.cached, "seconds": round(outcome.seconds, 3), "model_calls": outcome.stored.calls}
        for name, outcome in outcomes.items()
    }
    summary["warnings"] = list(
        dict.fromkeys(w for outcome in session.counted for w in outcome.stored.artifact.warnings)
    )
    summary["statement"] = statement(plain(summary))
    return dict(plain(summary))
