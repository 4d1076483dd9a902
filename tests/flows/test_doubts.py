"""The tests' own evidence against a pass, from a synthetic file to the summary."""

import shutil

import numpy as np
import pytest

from nprcore.analysis.criticism import criticise
from testbed import doubts
from testbed.support import normal


@pytest.fixture
def with_and_without_checks(tmp_path, monkeypatch):
    def summaries(study):
        checked = doubts.summary_of(study, tmp_path)
        shutil.rmtree(tmp_path / "results" / "cache" / "verify")
        monkeypatch.setattr(criticise, "criticise", lambda found, *others: found)
        return checked, doubts.summary_of(study, tmp_path)

    return summaries


@pytest.mark.parametrize(
    ("generate", "code"),
    [
        (doubts.failed_strength, "specimen-fails"),
        (doubts.failed_with_unknowns_only, "specimen-fails"),
        (doubts.failed_sample, "specimen-fails"),
        (doubts.mean_out_of_range, "pressed-against-range"),
    ],
)
def test_a_doubt_reaches_the_verdicts_and_changes_no_number(generate, code, tmp_path, with_and_without_checks):
    summary, unchecked = with_and_without_checks(generate(np.random.default_rng(0), tmp_path))
    (text,) = [doubt["text"] for doubt in summary["doubts"] if doubt["code"] == code]
    assert summary["verdict"] == summary["requirements"]["r"]["verdict"] == "undecided"
    assert text in summary["statement"]
    assert unchecked["requirements"]["r"] == summary["requirements"]["r"] | {"verdict": "pass"}
    if not summary.get("update", {}).get("preferred_families"):  # each of which is verified in its turn
        assert 0 <= summary["model_calls"]["total"] - unchecked["model_calls"]["total"] <= 20_000


@pytest.mark.parametrize("target", [None, {"failure_probability": 1e-20}])
def test_no_call_is_spent_without_a_pass(target, tmp_path, with_and_without_checks):
    study = doubts.failed_strength(np.random.default_rng(0), tmp_path) | {
        "target": target,
        "verify": {"budget": 12_000},
    }
    study |= {"variables": {"x": normal([300, 500], 10)}, "model": {"expressions": {"y": "x"}}}
    study |= {"requirements": {"r": "x >= 330", "other": "y >= 350"}}
    summary, unchecked = with_and_without_checks(study)
    assert summary["model_calls"]["total"] == unchecked["model_calls"]["total"]
    assert any("fails it as measured" in text for text in summary["warnings"]) == (target is None)
