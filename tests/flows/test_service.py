"""One `npr serve`, with authentication, and its server. The slow scenarios are in `validation/service.py`."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest

from testbed.rig import Prefect, open_rig, summary, until, write_samples, write_study

SECRET = "operator:made-up-for-this-test"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    study, root = write_study(folder / "study", "beam"), folder / "lab"
    root.mkdir()
    with open_rig(folder, PREFECT_API_AUTH_STRING=SECRET) as rig:
        process, prefect = rig.serve(study, "--port", 0, "--data-root", root, "--workers", 1, "--cron", "0 0 29 2 *")
        yield SimpleNamespace(rig=rig, process=process, prefect=prefect, root=root, out=folder / "results/beam")
        assert process.end() == 0
        assert "Traceback" not in process.log


def samples(service) -> int:
    return summary(service.out)["sets"]["geometry"]["samples"]


def test_a_delivery_is_assessed_and_stays_until_a_sound_one_replaces_it(service):
    rig, prefect = service.rig, service.prefect
    done = rig.npr("trigger", "beam", "--data", write_samples(service.root / "good.csv", 11), "--wait")
    assert (done.returncode, done.stderr) == (0, "")
    assert (samples(service), summary(service.out)["verdict"]) == (11, "pass")

    (service.root / "bad.csv").write_text("b,width\n1,2\n")
    refused = prefect.ending_of(prefect.send("beam", {"data": "bad.csv"}))
    assert refused["state_name"] == "Refused"
    assert "bad.csv" in refused["state"]["message"]

    prefect.ending_of(prefect.send("beam"))
    assert samples(service) == 11
    assert all(stage["cached"] for stage in summary(service.out)["stages"].values())

    write_samples(service.root / "thin.csv", 12, width=80)
    prefect.ending_of(prefect.send("beam", {"data": {"sets.geometry": "thin.csv"}}))
    changed = until(lambda: prefect.events("npr.verdict.changed"))
    assert [(event["payload"]["previous"], event["payload"]["verdict"]) for event in changed] == [("pass", "fail")]
    assert {event["payload"]["status"] for event in prefect.events("npr.run.finished")} == {"completed", "failed"}


def test_malformed_events_are_reported_in_the_log_and_the_ui(service):
    prefect = service.prefect
    expected = {
        prefect.send("beam", {"dta": "a.csv"}): "unknown field 'dta'",
        prefect.send("beam", {"model": "other.py"}): "unknown field 'model'",
        prefect.send("beam", {"data": 7}): "neither a path nor a mapping",
        prefect.send("beam", {"data": "../study/geometry.csv"}): "not under a data root",
        prefect.send("baem"): "Did you mean 'beam'?",
        prefect.send("beam", resource={"prefect.resource.id": "lab"}): "names no study",
        prefect.send("beam", event="npr.data.redy"): "Send npr.data.ready",
    }
    for event, complaint in expected.items():
        run = prefect.ending_of(event)
        assert run["state_name"] == "Refused"
        assert complaint in run["state"]["message"]
        assert complaint in service.process.log


def test_parameters_set_in_the_ui_are_held_to_the_same_rules(service):
    prefect, outside = service.prefect, str(service.rig.folder / "study/geometry.csv")
    (deployment,) = prefect.post("/deployments/filter")
    path = f"/deployments/{deployment['id']}/create_flow_run"
    elsewhere = {"env": {"NPR_ROOTS": "/"}}
    prefect.post(path, {"idempotency_key": "outside", "parameters": {"data": outside}, "job_variables": elsewhere})
    prefect.post(path, {"idempotency_key": "other-folder", "parameters": {"out": "elsewhere"}})
    assert "not under a data root" in prefect.ending_of("outside")["state"]["message"]
    assert "'out' cannot be set" in prefect.ending_of("other-folder")["state"]["message"]


def test_an_unknown_name_is_bad_input(service):
    done = service.rig.npr("trigger", "baem")
    assert done.returncode == 2
    assert "Did you mean 'beam'?" in done.stderr


def test_a_run_shows_its_graph_logs_and_artifacts(service):
    rig, prefect = service.rig, service.prefect
    study = write_study(rig.folder / "other", "<b>[x](y)")
    assert rig.npr("run", study, "--direct", "--out", "shown").returncode == 0
    study.write_text(study.read_text().replace("stress <= S", "stress <= S + 1"))
    done = rig.npr("run", study, "--out", "shown", "--workers", 2, PREFECT_API_URL=prefect.url)
    assert done.returncode == 0, done.stderr
    run = next(run["id"] for run in prefect.runs() if run["id"] in done.stderr)

    until(lambda: [task["state_type"] for task in prefect.of_run("task_runs", run)] == ["COMPLETED"] * 3)
    tasks = {task["name"]: task for task in prefect.of_run("task_runs", run)}
    construct, verify = tasks["Construct the uncertainty set"], tasks["Verify the requirements"]
    assert (construct["state_name"], verify["state_name"]) == ("Cached", "Completed")
    assert [edge["id"] for edge in verify["task_inputs"]["wait_for"]] == [construct["id"]]
    assert any(log["message"] == "solving the section" for log in prefect.of_run("logs", run))
    (verdict,) = (a["data"] for a in prefect.of_run("artifacts", run) if (a["key"] or "").endswith("-verdict"))
    assert "| strength | index" in verdict
    assert any(artifact["type"] == "image" for artifact in prefect.of_run("artifacts", run))
    assert "<b>" not in verdict and "[x]" not in verdict


def test_nothing_starts_without_the_secret_and_nothing_gives_it_away(service):
    rig, prefect = service.rig, service.prefect
    before = len(prefect.runs())
    with pytest.raises(httpx.HTTPStatusError, match="401"):
        Prefect(prefect.url).send("beam")
    refused = rig.npr("trigger", "beam", PREFECT_API_AUTH_STRING="operator:wrong")
    assert refused.returncode == 1
    assert "PREFECT_API_AUTH_STRING" in refused.stderr and "wrong" not in refused.stderr
    assert len(prefect.runs()) == before

    password = SECRET.partition(":")[2]
    commands = [child.cmdline() for child in psutil.Process(service.process.popen.pid).children() if child.is_running()]
    records = [prefect.post(f"/{kind}/filter") for kind in ("deployments", "automations", "flow_runs", "logs")]
    assert password not in json.dumps([commands, records])
    assert not [path for path in rig.folder.rglob("*") if path.is_file() and password.encode() in path.read_bytes()]
    assert not (rig.folder / "home/.prefect").exists()


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--cron", "weekly"], "not a cron expression"),
        (["--data-root", "absent"], "no such folder"),
        (["--host", "0.0.0.0"], "PREFECT_API_AUTH_STRING"),
        (["copy"], "has the name 'beam'"),
    ],
)
def test_bad_input_stops_the_service_before_any_server_starts(tmp_path: Path, flags, complaint):
    study = write_study(tmp_path / "study", "beam")
    shutil.copytree(study.parent, tmp_path / "copy")
    with open_rig(tmp_path) as rig:
        done = rig.npr("serve", study, *flags, "--port", 0)
    assert done.returncode == 2
    assert complaint in done.stderr
    assert not (tmp_path / "results/.server").exists()
