import subprocess
import sys

import numpy as np
import pytest

from nprcore.analysis import wording
from testbed.paths import CONFIGS
from tests.tasks.report.reading import PLATE, TIE, run


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    out = tmp_path_factory.mktemp("beam")
    return *run(CONFIGS / "beam", out), out


def test_the_verdict_comes_first_and_its_evidence_after(beam):
    result, page, _ = beam
    assert list(page.sections) == ["verdict", "requirements", "pinching", "sets", "cost", "provenance"]
    assert page.sections["verdict"].startswith(f"Pass {result.summary['statement']}")
    assert (
        "strength stress <= S index 1.2689; 100 % of the set is safe (proved) at least 1 pass"
        in page.sections["verdict"]
    )
    assert "b (mm) 90.67" in page.sections["requirements"]
    assert "Fitness 32 of 32" in page.sections["sets"] and "Volume ratio 0.499" in page.sections["sets"]
    assert list(page.plots) == ["limit-state", "threshold", "pinching", "sets"]
    assert {"b (mm)", "h (mm)", "sample", "nearest failure"} <= set(page.plots["limit-state"])


def test_the_page_is_self_contained(beam):
    _, page, _ = beam
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object", "embed", "form"}
    addresses = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert addresses and all(address.startswith(("data:image/svg+xml;", "#")) for address in addresses)
    assert "url(" not in page.html and "@import" not in page.html
    (policy,) = (a["content"] for _, a in page.tags if a.get("http-equiv") == "Content-Security-Policy")
    assert policy.startswith("default-src 'none'") and "script" not in policy


def test_the_page_is_rendered_without_the_heavy_libraries(tmp_path):
    script = (
        "import sys; from nprpipe.flows.pipeline import Observer, Options, open_run\n"
        f"with open_run({PLATE!r}, Options(out={str(tmp_path)!r}, workers=1), Observer()) as run:\n"
        "    for stage in run.stages: run.session.execute(stage)\n"
        "    sys.modules.update(dict.fromkeys(['matplotlib', 'scipy', 'pandas']))\n"
        "    assert 'plot-limit-state' in run.finish()._page"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.filterwarnings("error")
def test_names_and_units_stay_text(tmp_path):
    name, requirement, unit = '</title><script>alert("x")</script>', "<img src=x onerror='f()'>", '$\\frac{$"<b>米'
    study = PLATE | {
        "name": name,
        "description": "</p><script>",
        "variables": {"a": {"interval": [1, 3], "unit": unit}, "b": {"interval": [2, 4], "unit": "$x$"}},
        "requirements": {requirement: "moment <= 10", "$x^$": "a <= 5", "items": "b <= 9"},
        "pinch": True,
    }
    _, page = run(study, tmp_path)
    assert "<script" not in page.html and "<b>" not in page.html
    assert not any(key.startswith("on") for _, attributes in page.tags for key in attributes)
    assert requirement in page.sections["verdict"] and f"a ({unit})" in page.sections["requirements"]
    assert {f"a ({unit})", "b ($x$)", "limit state"} <= set(page.plots["limit-state"])
    assert {"$x^$", "items"} <= set(page.plots["target"])


def test_bounds_with_their_errors_and_worst_case(tmp_path):
    result, page = run(TIE | {"pinch": True}, tmp_path)
    bounds = result.summary["requirements"]["yield"]["failure_probability"]
    upper, low, high = map(wording.probability, (bounds["upper"], *bounds["upper_ci"]))
    assert f"Upper bound {upper} ({low} to {high})" in page.sections["requirements"]
    assert "R.mean (MPa) 280 320" in page.sections["requirements"]
    assert "Measure next: R.mean" in page.sections["verdict"]
    assert list(page.plots) == ["target", "limit-state", "pbox", "pinching"]


def test_niss_without_a_target(tmp_path):
    study = {key: value for key, value in TIE.items() if key != "target"}
    _, page = run(study | {"verify": {"method": "niss", "budget": 5000}}, tmp_path)
    assert page.sections["verdict"].startswith("No verdict The study sets no target")
    assert "NISS bounds" in page.sections["requirements"] and "Sobol’ index" in page.sections["requirements"]
    assert "R.mean (MPa)" in page.plots["niss"]


def test_random_variables_only(tmp_path):
    variables = {"R": {"normal": {"mean": 300, "std": 30}}, "S": {"normal": {"mean": 230, "std": 25}}}
    requirements = {"yield": "reserve >= 0", "low": "R >= 270", "never": "R <= 1e5"}
    _, page = run(TIE | {"variables": variables, "requirements": requirements}, tmp_path)
    assert page.sections["verdict"].startswith("Fail") and "For low:" in page.sections["verdict"]
    for words in ("yield and low", "All at once", "an upper limit and not an estimate", "Near failure"):
        assert words in page.sections["requirements"]
    assert "upper limit: no failure seen" in page.plots["target"]


@pytest.mark.parametrize("others", [{}, {"tight": "x <= 0.9"}])
def test_a_probability_that_is_proved_to_be_zero(others, tmp_path):
    variables = {"x": {"uniform": {"lower": 0, "upper": 1}}}
    _, page = run({"variables": variables, "requirements": {"fits": "x <= 1", **others}}, tmp_path)
    assert "failure is impossible (proved); probability 0" in page.sections["verdict"]
    assert "upper limit" not in page.sections["requirements"] and "Proof" in page.sections["requirements"]
    assert ("proved to be 0" in page.plots.get("target", "")) == bool(others)


def test_failed_runs_are_located_and_their_messages_stay_text(tmp_path):
    (tmp_path / "model.py").write_text(
        "def f(a, b):\n    if b < 2.2:\n        raise ValueError('<script>no mesh')\n    return {'moment': a * b}\n"
    )
    model = {"python": f"{tmp_path / 'model.py'}:f", "vectorized": False}
    _, page = run(PLATE | {"model": model, "verify": {"budget": 500}}, tmp_path / "out")
    assert "model runs failed" in page.sections["verdict"]
    assert "<script>no mesh" in page.sections["failures"] and "<script" not in page.html
    assert "Ordinarily b (m)" in page.sections["failures"]
    assert {"b (m)", "failed run", "ordinary inputs"} <= set(page.plots["failed"])


def test_a_fuzzy_set(tmp_path):
    sets = {"s": {"variables": ["a", "b"], "shape": "ellipsoid", "fuzzy": [1, 1.5]}}
    result, page = run(PLATE | {"sets": sets}, tmp_path)
    assert f"Fuzzy index {result.summary['system']['fuzzy_index']:.5g}" in page.sections["requirements"]
    assert "comprehensive index" in page.plots["cuts"] and "widest cut" in page.plots["sets"]


def test_sets_alone_show_the_comparison_of_shapes(tmp_path):
    np.savetxt(tmp_path / "s.csv", np.random.default_rng(0).normal(size=(9, 2)), "%f", ",", header="a,b", comments="")
    study = {"name": "soil", "sets": {"soil": {"variables": ["a", "b"], "samples": str(tmp_path / "s.csv")}}}
    _, page = run(study, tmp_path / "out")
    assert list(page.sections) == ["verdict", "sets", "cost", "provenance"]
    assert "chosen 9" in page.sections["sets"]
    assert "Next specimen outside at most" in page.sections["sets"]


def test_a_design_against_its_start(tmp_path):
    variables = PLATE["variables"] | {"w": {"design": [0.5, 3], "start": 2, "unit": "mm"}}
    study = PLATE | {"variables": variables, "requirements": {"bending": "moment <= 10*w"}, "design": {"minimize": "w"}}
    _, page = run(study, tmp_path)
    assert "Design: w = 1.2" in page.sections["verdict"]
    assert "w (mm) 2 1.2" in page.sections["design"] and "design" in page.plots


def test_updating_from_histories(tmp_path):
    (tmp_path / "model.py").write_text(
        "import numpy as np\ndef f(k, c):\n    return {'y': k[:, None] * np.arange(6) + c[:, None]}\n"
    )
    rng = np.random.default_rng(0)
    rows = rng.normal(2, 0.1, (20, 1)) * np.arange(6) + rng.normal(1, 0.2, (20, 1))
    np.savetxt(tmp_path / "y.csv", rows, "%f", ",")
    study = {
        "name": "line",
        "variables": {"k": {"normal": {"mean": [1, 3], "std": 0.1}}, "c": {"normal": {"mean": [0, 2], "std": 0.2}}},
        "model": {"python": f"{tmp_path / 'model.py'}:f"},
        "observations": {"file": str(tmp_path / "y.csv")},
        "update": [{"method": "abc", "distance": "euclidean", "particles": 200}],
    }
    result, page = run(study, tmp_path / "out")
    assert f"k.mean {result.summary['update']['parameters']['k.mean']['estimate']:.4g}" in page.sections["update"]
    assert list(page.plots) == ["posterior", "updated-set", "prediction", "histories"]


def test_updating_by_plausibility(tmp_path):
    _, page = run(CONFIGS / "plausibility", tmp_path)
    assert "from 50 tests" in page.sections["update"] and "95 % interval" not in page.sections["update"]
    assert "step 1" in page.plots["plausibility"] and "before" in page.plots["updated-set"]


def test_the_check_of_a_surrogate(tmp_path):
    variables = PLATE["variables"] | {"b": 3.5}
    result, page = run(PLATE | {"variables": variables, "surrogate": "kriging"}, tmp_path)
    assert f"It rests on {result.summary['surrogate']['training_points']} runs" in page.sections["requirements"]
    assert "a (kN)" in page.plots["limit-state"]


def test_the_history_has_each_distinct_result_once(tmp_path):
    assert "history" not in run(PLATE, tmp_path)[1].sections
    assert "history" not in run(PLATE, tmp_path)[1].sections
    _, page = run(PLATE | {"requirements": {"bending": "moment <= 20"}}, tmp_path)
    assert [a["class"] for tag, a in page.tags if tag == "g"] == ["result fail", "result pass"]
    before, after = (float(a["cy"]) for tag, a in page.tags if tag == "circle")
    (target,) = (float(a["y1"]) for _, a in page.tags if a.get("class") == "target")
    assert before > target > after
    assert "study pass" in page.sections["history"]
