"""`summary.json`: the stages' findings, joined. It holds nothing that differs between two runs of one study,
except `stages` and `model_calls.new`."""

from typing import Any

from nprcore.analysis.summary import conclusion
from nprcore.analysis.wording import statement
from nprpipe.tasks.encoding import FORMAT, plain
from nprpipe.tasks.session import Session


def summarise(session: Session) -> dict[str, Any]:
    study, outcomes = session.study, session.outcomes
    summary: dict[str, Any] = {"format": FORMAT, "name": study.name, "description": study.spec.description}
    summary |= {"verdict": None, "statement": None, "seed": study.spec.seed, "units": study.units or None}
    for outcome in outcomes.values():
        summary |= outcome.stored.artifact.record.get("summary", {})
    summary |= conclusion(summary, [doubt for own in outcomes.values() for doubt in own.stored.artifact.doubts])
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
