"""A model that crashes, hangs or gives NaN in part of the space."""

import json

import pytest

from nprpipe.flows import RunError, run
from nprpipe.tasks.failed import MESSAGE
from testbed.troubled import QUESTIONS, bounds, edit, repeatable, runs, solver_study, survivors


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch, no_plots):
    monkeypatch.setenv("RUNS", str(tmp_path / "runs"))
    return tmp_path / "runs"


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize(("kind", "fault"), [("vectorized", "nan"), ("per-point", "crash")])
def test_the_bounds_hold_the_truth(tmp_path, kind, fault, question, method):
    study = edit(solver_study(tmp_path, kind, question, fault=fault), verify={"method": method, "budget": 3000})
    result = run(study, tmp_path / "out", workers=1)
    (low, high), (least, greatest) = bounds(result.summary), QUESTIONS[question][2]
    assert low <= least and greatest + 0.03 <= high < 0.4
    failed = result.table("verify", "failed")
    assert len(failed["y"]) == result.summary["model_calls"]["failed"] > 0 and failed["y"].min() > 1.6
    assert ("tangled" if fault == "crash" else "not a finite number") in failed[MESSAGE][0]


@pytest.mark.parametrize(("fault", "edge"), [("crash", 1.6), ("nan", 1.6), ("hang", 1.8)])
def test_a_failed_command_keeps_its_folder_and_leaves_no_process(tmp_path, log, fault, edge):
    study = edit(
        solver_study(tmp_path, "command", fault=fault, edge=edge), verify={"method": "monte-carlo", "samples": 100}
    )
    summary = run(study, tmp_path / "out", workers=1).summary
    low, high = bounds(summary)
    assert low <= QUESTIONS["random"][2][0] <= high
    logs = list(tmp_path.glob("out/failed/*/npr-stdout.log"))
    assert len(logs) == summary["model_calls"]["failed"] > 0 and "tangled" in logs[0].read_text()
    assert runs(log) == summary["model_calls"]["total"]
    assert not [process for process in survivors(log) if process.info["cmdline"][:1] in (["awk"], ["sleep"])]
    assert "/" not in json.dumps(summary["warnings"])


def test_folders_and_addresses_in_a_message_stay_out_of_the_summary(tmp_path):
    study = solver_study(tmp_path, "per-point", fault="crash")
    source = (tmp_path / "model.py").read_text()
    message = 'f"{object()} cannot read /scratch/{time.time_ns()}/job.dat"'
    (tmp_path / "model.py").write_text(source.replace('"the mesh is tangled"', message))
    one, other = (run(study, tmp_path / out, workers=1).summary for out in "ab")
    assert repeatable(one) == repeatable(other)
    assert any("<object object> cannot read job.dat" in warning for warning in one["warnings"])


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
@pytest.mark.parametrize("question", QUESTIONS)
def test_past_a_quarter_the_run_stops_soon_with_the_solvers_message(tmp_path, log, question, method):
    study = solver_study(tmp_path, "per-point", question, fault="crash", edge=0, seconds=0.002)
    with pytest.raises(RunError, match="(?s)25 %.*the mesh is tangled"):
        run(edit(study, verify={"method": method}), tmp_path / "out", workers=1)
    assert runs(log) < 400
    assert not (tmp_path / "out/summary.json").exists()


def test_the_share_can_be_raised(tmp_path):
    study = solver_study(tmp_path, "vectorized", fault="nan", edge=0)
    edit(study, limits={"failed_share": 0.7}, target={"failure_probability": 0.3})
    assert run(study, tmp_path / "out", workers=1).verdict == "undecided"
