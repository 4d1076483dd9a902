"""Bad input ends with status 2 and a message that names the place and the mend. Users' text stays text."""

import json
import signal
import subprocess
import sys

import pytest

from nprpipe.flows import cli

STUDY = """\
name: beam
variables:
  P: 100
  b: {interval: [90, 110]}
  E: {normal: {mean: [190, 210], std: 10}}
sets:
  geometry:
    variables: [b, h]
    samples: geometry.csv
    shape: box
model:
  expressions:
    stress: P*E/(b*h)
requirements:
  strength: stress <= 250
observations: {file: tests.csv}
update:
  - {method: abc, distance: euclidean}
verify: {samples: 100}
"""
MODEL = "  expressions:\n    stress: P*E/(b*h)"
FAULTS = [
    ("verify:", "verfy:", "line 19", "Did you mean 'verify'"),
    ("interval", "intervall", "line 4", "Did you mean 'interval'"),
    ("std", "sd", "line 5", "Did you mean 'std'"),
    ("normal", "Normal", "line 5", "Did you mean 'normal'"),
    ("shape:", "shap:", "line 10", "Did you mean 'shape'"),
    ("box", "elipsoid", "line 10", "Did you mean 'ellipsoid'"),
    ("geometry.csv", "{file: geometry.csv, shet: 1}", "line 9", "Did you mean 'sheet'"),
    ("expressions", "expression", "line 12", "Did you mean 'expressions'"),
    ("file:", "files:", "line 16", "Did you mean 'file'"),
    ("distance", "distanse", "line 18", "Did you mean 'distance'"),
    ("euclidean", "euclid", "line 18", "Did you mean 'euclidean'"),
    (MODEL, "  command: {run: [a], timout: 1}", "line 12", "Did you mean 'timeout'"),
    (MODEL, "  command: {run: [a], outputs: {stress: {patern: s}}}", "line 12", "Did you mean 'pattern'"),
    (MODEL, "  command: {run: [a], outputs: {stres: {pattern: s}}}", "line 14", "Did you mean 'stres'"),
    (MODEL, "  command: {run: solver -i job}", "line 12", '["solver", "-i", "job"]'),
    (MODEL, "  command: {run: [no-such-solver]}", "line 12", "Install it"),
    (MODEL, "  python: modle.py:f", "line 12", "Did you mean 'model.py'"),
    (MODEL, "  python: model.py:f", "line 12", "vectorized: false"),
    (MODEL, '  python: ""', "line 12", "model.py:simulate"),
    (MODEL, "", "line 11", "found nothing"),
    ("[b, h]", "[b, h, height]", "geometry.csv", "height"),
    ("geometry.csv", "geometri.csv", "geometri.csv", "Did you mean"),
    ("tests.csv", "geometry.csv", "geometry.csv", "stress"),
    ("(b*h)", "(b*hh)", "line 13", "Did you mean 'h'"),
    ("stress <=", "stres <=", "line 15", "Did you mean 'stress'"),
    ("stress <= 250", "stress", "line 15", "stress <= 250"),
    ("[190, 210]", "Q", "line 5", "'Q' is not"),
    ("[90, 110]", "[110, 90]", "line 4", "Write it as [90, 110]"),
    ("[190, 210]", "[210, 190]", "line 5", "reversed"),
    ("[90, 110]", "[-1e308, 1e308]", "line 4", "Narrow it"),
    ("std: 10", "std: -1", "line 5", "negative"),
    (", std: 10", "", "line 5", "'std' is missing"),
    ("std: 10", "std: ", "line 5", "Write a number"),
    ("P: 100", "P: 100 kN", "line 3", "no unit"),
    ("P: 100", "P: [1, 2]", "line 3", "{interval: [1, 2]}"),
    ("P: 100", "P:", "line 3", "found nothing"),
    ("P: 100", "P: 100\n  P: 200", "line 4", "repeated"),
    ("samples: 100", "samples: many", "line 19", "whole number"),
    ("samples: 100", "samples: 1e30", "line 19", "10,000,000,000"),
    ("  strength: stress <= 250", "", "line 14", "found nothing"),
    ("  strength:", "  -", "line 14", "keys with values"),
    ("name: beam", "design:", "line 1", "found nothing"),
    ("name: beam", "target:", "line 1", "found nothing"),
    ("name: beam", "target: 0.001", "line 1", "failure_probability"),
    ("name: beam", "target: {failure_probability: 5}", "line 1", "less than 1"),
    ("shape: box", "correlation: sc", "line 10", "Did you mean 'scc'"),
    ("shape: box", "correlation: [[1, a], [0, 1]]", "line 10", "Write a number"),
    ("  P", "\tP", "line 3", "spaces"),
    ("P*E/(b*h)", "__import__('os').system('touch ran')", "line 13", "A name looks like"),
    ("P*E/(b*h)", "open(b)", "line 13", "unknown function"),
    ("P*E/(b*h)", "!!python/object/apply:os.system [touch ran]", "line 13", "plain data"),
]


@pytest.fixture
def npr(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "300")
    monkeypatch.setattr(signal, "signal", lambda *handler: None)
    monkeypatch.setitem(sys.modules, "nprpipe.flows.orchestrated", None)  # no server can start
    (tmp_path / "study.yaml").write_text(STUDY)
    (tmp_path / "geometry.csv").write_text("b,h\n95,200\n100,210\n105,190\n99,195\n")
    (tmp_path / "tests.csv").write_text("stress\n1.0\n1.1\n0.9\n1.05\n")
    (tmp_path / "model.py").write_text("import math\ndef f(b): return {'stress': math.sqrt(b)}")

    def call(*arguments):
        try:
            status = cli.main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return call


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("old", "new", "place", "hint"), FAULTS, ids=[f"{k}-{f[3]}" for k, f in enumerate(FAULTS)])
def test_a_fault_in_the_study_is_named(npr, tmp_path, old, new, place, hint):
    (tmp_path / "study.yaml").write_text(STUDY.replace(old, new, 1))
    status, said = npr("run", "study.yaml")
    assert status == 2 and place in said and hint in said, said
    assert "study.yaml" in said or ".csv" in place
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "flags",
    ["--workers 0", "--workers two", "--seed -1", "--drect", "--workers 2 --scheduler x", "--cluster none.yaml"]
    + ["--out tests.csv", "--out tests.csv/below", "--out nothing://x", f"--out {'x' * 300}"],
    ids=lambda flags: flags[:30],
)
def test_a_bad_flag_is_refused(npr, flags):
    assert npr("run", "study.yaml", *flags.split())[0] == 2


def test_a_missing_study_is_named(npr):
    assert npr("run", "other.yaml") == (2, "npr: other.yaml: there is no such file. Check the path.\n")


def test_check_shows_the_plan_and_writes_nothing(npr, tmp_path):
    before = set(tmp_path.iterdir())
    status, said = npr("check", "study.yaml")
    assert status == 0 and "E.mean" in said and "Verify the requirements" in said
    assert set(tmp_path.iterdir()) == before


def test_a_refusal_loads_no_heavy_library(npr, tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY.replace("stress <=", "stres <="))
    heavy = "{'prefect', 'distributed', 'matplotlib', 'numba', 'sklearn', 'pandas', 'scipy.stats'}"
    code = f"import sys; from nprpipe.flows.cli import main; print(main(['run', '.']), {heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "2 set()\n"


def test_names_stay_text_in_the_terminal_and_in_a_solvers_arguments(npr, tmp_path, no_plots):
    odd = "[/red] <b>'\"; $(touch ran) `touch ran` :smile: {0}"
    solver = f'printf %s "$0" > "{tmp_path}/seen"; echo "y = $1"'
    study = {
        "name": f"../{odd}",
        "variables": {"x": {"interval": [0, 1], "unit": odd}},
        "sets": {odd: {"variables": ["x"]}},
        "model": {"command": {"run": ["sh", "-c", solver, odd, "{{x}}"], "outputs": {"y": {"pattern": "y ="}}}},
        "requirements": {f"{odd}\x1b[2J": "y <= 0.9"},
        "verify": {"budget": 100, "samples": 8},
    }
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    assert odd in npr("check", "study.yaml")[1]
    status, said = npr("run", "study.yaml", "--direct", "--workers", "1")
    assert status == 0 and said.count(odd) >= 2 and "\x1b" not in said
    assert (tmp_path / "seen").read_text() == odd and not list(tmp_path.rglob("ran"))
    assert len(list(tmp_path.glob("results/*/summary.json"))) == 1
