"""An edit recomputes what depends on it, no more and no less: the result is always that of a fresh folder."""

import json
import shutil

import pytest

from nprpipe.flows import RunError, run
from testbed.troubled import edit, repeatable, runs, save, six_stages, solver_study

UPDATE, LATER = {"update-1", "update"}, {"design", "verify", "pinch"}


@pytest.fixture(scope="module", autouse=True)
def log(tmp_path_factory, no_plots):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RUNS", str(path := tmp_path_factory.mktemp("log") / "runs"))
        yield path


@pytest.fixture(scope="module")
def first(tmp_path_factory, log):
    study, before = six_stages(tmp_path_factory.mktemp("first")), runs(log)
    summary = run(study, study.parent / "out", workers=1).summary
    assert summary["model_calls"]["total"] == summary["model_calls"]["new"] == runs(log) - before
    return study, summary


@pytest.fixture
def study(first, tmp_path):
    """A copy, with its results, in another place."""
    return shutil.copytree(first[0].parent, tmp_path / "copy") / "study.yaml"


def again(study, out="out", **options):
    summary = run(study, study.parent / out, workers=1, **options).summary
    return summary, {name for name, stage in summary["stages"].items() if not stage["cached"]} - {"report"}


def replace(name, old, new):
    def change(study):
        text = (study.parent / name).read_text()
        assert old in text
        (study.parent / name).write_text(text.replace(old, new, 1))

    return change


def append(name, line):
    return lambda study: (study.parent / name).write_text((study.parent / name).read_text() + line)


def test_a_second_run_makes_no_call_wherever_the_folder_is(first, study, log):
    before = runs(log)
    summary, computed = again(study)
    assert (computed, summary["model_calls"]["new"], runs(log)) == (set(), 0, before)
    assert repeatable(summary) == repeatable(first[1])
    assert str(first[0].parent) not in json.dumps(summary)


EDITS = {
    "comment": (append("study.yaml", "\n# a comment"), set()),
    "unit": (replace("study.yaml", '"start": 5', '"start": 5, "unit": "mm"'), set()),
    "name": (lambda study: edit(study, name="other", description="Words."), set()),
    "pinch": (lambda study: edit(study, pinch={"slices": 4}), {"pinch"}),
    "verify": (lambda study: edit(study, verify={"budget": 9000}), {"verify", "pinch"}),
    "cap": (lambda study: edit(study, limits={"model_calls": 10**9}), LATER - {"pinch"}),
    "requirement": (replace("study.yaml", "<= strength", "<= 0.9*strength"), LATER),
    "target": (lambda study: edit(study, target={"failure_probability": 0.05}), LATER),
    "design": (replace("study.yaml", '"iterations": 2', '"iterations": 1'), LATER),
    "update": (replace("study.yaml", '"particles": 100', '"particles": 90'), UPDATE | LATER),
    "start": (replace("study.yaml", '"start": 5', '"start": 6'), UPDATE | LATER),
    "seed": (lambda study: edit(study, seed=2), UPDATE | LATER),
    "model": (replace("model.py", "arm + offset", "arm - offset"), UPDATE | LATER),
    "helper": (replace("helper.py", "1.0", "1.1"), UPDATE | LATER),
    "observations": (append("coupons.csv", "20,280\n"), {"reduce"} | UPDATE | LATER),
    "samples": (append("built.csv", "10.6,0.5\n"), {"construct"} | UPDATE | LATER),
}


@pytest.mark.parametrize(("change", "expected"), EDITS.values(), ids=EDITS)
def test_an_edit_recomputes_just_what_depends_on_it(study, change, expected):
    change(study)
    assert again(study)[1] == expected


def test_a_chain_of_edits_ends_where_a_fresh_folder_does(study):
    for name in ("observations", "requirement", "verify"):
        EDITS[name][0](study)
        summary = again(study)[0]
    assert repeatable(summary) == repeatable(again(study, "fresh")[0])


def test_deleted_or_damaged_files_are_computed_again(first, study):
    out = study.parent / "out"
    shutil.rmtree(out / "artifacts/construct")
    next(out.glob("cache/update/*")).write_text("{")
    next(out.glob("artifacts/verify/*/*.parquet")).write_bytes(b"PAR1")
    (out / "summary.json").unlink()
    summary, computed = again(study)
    assert computed == {"construct", "update", "verify"}
    assert repeatable(json.loads((out / "summary.json").read_text())) == repeatable(first[1])


def test_formulas_count_by_their_text(tmp_path):
    def index(**expressions):
        study = {"variables": {"x": {"interval": [-1, 1]}}, "requirements": {"r": "b <= 6"}, "verify": {"budget": 999}}
        return again(save(tmp_path, study | {"model": {"expressions": expressions}}))[0]["system"]["index"]

    assert [index(a="x", b="2*a"), index(b="x", a="2*b"), index(a="3*x", b="2*a")] == pytest.approx([3, 6, 1])


def test_the_trial_is_repeated_when_a_constant_changes_the_outputs(tmp_path):
    (tmp_path / "model.py").write_text("import numpy as np\ndef f(x, n): return {'y': np.outer(x, np.arange(n[0]))}")
    for n, index in ((3, 6), (5, 3)):
        study = {"variables": {"x": {"interval": [-1, 1]}, "n": n}, "model": {"python": "model.py:f"}}
        study |= {"requirements": {"r": "y[-1] <= 12"}, "verify": {"budget": 999}}
        assert again(save(tmp_path, study))[0]["system"]["index"] == pytest.approx(index)


def test_a_new_threshold_reuses_costly_runs_and_a_damaged_store_only_costs_them(tmp_path, log):
    study = solver_study(tmp_path, "per-point", seconds=0.002)
    clean, before = again(study)[0], runs(log)
    summary = again(edit(study, requirements={"holds": "load <= 1"}))[0]
    assert (summary["model_calls"]["new"], runs(log)) == (0, before)
    assert summary["system"] != clean["system"]

    next(tmp_path.glob("out/evaluations/*")).write_bytes(b"damaged" * 999)
    shutil.rmtree(tmp_path / "out/cache")
    assert repeatable(again(study)[0]) == repeatable(summary)
    assert again(study, fresh=True)[0]["model_calls"]["new"] == summary["model_calls"]["total"]


def test_cheap_models_have_no_store(first):
    assert not (first[0].parent / "out/evaluations").exists()


def test_the_cap_holds_and_raising_it_keeps_finished_stages(first, study, log):
    updating = sum(first[1]["stages"][name]["model_calls"] for name in UPDATE)
    before = runs(log)
    with pytest.raises(RunError, match="limits.model_calls"):
        again(edit(study, limits={"model_calls": updating + 100}), "capped")
    assert runs(log) - before <= updating + 100
    summary, computed = again(edit(study, limits={"model_calls": updating + 60_000}), "capped")
    assert computed == LATER and summary["model_calls"]["total"] <= updating + 60_000
    with pytest.raises(RunError, match="limits.model_calls"):
        again(edit(study, limits={"model_calls": updating // 2}), "capped")
