"""The challenge-shaped example against the truth behind its synthetic data. Run as a script, it writes that data."""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from nprcore.sets.product import UncertaintySet
from nprcore.study.study import Study
from nprpipe.flows import run
from nprpipe.tasks.encoding import first_text
from testbed.paths import CONFIGS
from testbed.table import Row

EXAMPLE = CONFIGS / "challenge"
ALEATORY = {"a1": (4, 3), "a2": (3, 5), "a3": (2, 2), "a4": (5, 5), "a5": (6, 3)}  # beta laws on [0, 2]
EPISTEMIC = {"e1": 1.2, "e2": 0.7, "e3": 0.6, "e4": 1.3}


def true_outputs(design, n, rng):
    values = {name: 2 * rng.beta(a, b, n) for name, (a, b) in ALEATORY.items()}
    values |= {name: np.full(n, float(value)) for name, value in (EPISTEMIC | design).items()}
    return Study.load(EXAMPLE).problem.model.evaluate(values, n).outputs


def write_data():
    rng, start = np.random.default_rng(2019), Study.load(EXAMPLE).variables.start
    for name in ("first", "second"):
        histories = true_outputs(start, 100, rng)["response"]
        table = np.column_stack([0.1 * np.arange(1, 41), (histories + rng.normal(0, 0.005, histories.shape)).T])
        header = ",".join(["time", *(f"arm_{k}" for k in range(1, 101))])
        np.savetxt(EXAMPLE / f"synthetic-{name}.csv", table, fmt="%.4f", delimiter=",", header=header, comments="")


def true_unknowns():
    truth = dict(EPISTEMIC)
    for name, (a, b) in ALEATORY.items():
        mean, variance, skewness, excess = stats.beta(a, b, scale=2).stats("mvsk")
        truth |= {
            f"{name}.mean": mean,
            f"{name}.variance": variance,
            f"{name}.skewness": skewness,
            f"{name}.kurtosis": excess + 3,
        }
    return truth


def judge(out: Path) -> Iterator[Row]:
    summary, truth = json.loads((out / "summary.json").read_text()), true_unknowns()
    latest = json.loads(max(out.glob("runs/*/provenance.json")).read_text())["artifacts"]["update"]
    record = json.loads(first_text((out / "artifacts" / "update" / latest / "record.parquet").read_bytes()))["record"]
    space = UncertaintySet.from_record(record["space"])
    point = np.array([[truth[name] for name in space.names]])
    gauge = max(float(block.gauge(point[:, space.positions(block.names)])[0]) for block in space.blocks)
    yield Row(
        "challenge",
        "the true values' scale in the final set",
        "at most 1",
        f"{gauge:.2f}",
        bool(space.contains(point)[0]),
    )
    intervals = summary["update"]["parameters"]
    held = sum(
        intervals[name]["interval"][0] <= value <= intervals[name]["interval"][1] for name, value in truth.items()
    )
    yield Row("challenge", "95 % intervals that hold the truth", "about 23 of 24", f"{held} of 24", held >= 21)
    outputs, requirements = (
        true_outputs(summary["design"]["values"], 1_000_000, np.random.default_rng(0)),
        Study.load(EXAMPLE).problem.requirements,
    )
    failing = {name: requirement.margin(outputs) < 0 for name, requirement in requirements.items()}
    for name, fails in {**failing, "system": np.any(list(failing.values()), axis=0)}.items():
        bounds = (summary["requirements"] | {"system": summary["system"]})[name]["failure_probability"]
        computed = f"{bounds['lower']:.2g} to {bounds['upper']:.2g}"
        yield Row(
            f"challenge, {name}",
            "bounds on the failure probability",
            f"hold the true {fails.mean():.2g}",
            computed,
            bounds["lower"] <= fails.mean() <= bounds["upper"],
        )
    before, after = summary["design"]["start"]["objective"], summary["system"]["failure_probability"]["upper"]
    yield Row(
        "challenge", "upper bound after design", f"at most half of {before:.3g}", f"{after:.3g}", after <= before / 2
    )


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        summary = run(EXAMPLE, out, workers=2).summary
        calls = summary["model_calls"]["total"]
        minutes = (time.perf_counter() - started) / 60
        yield from judge(Path(out))
    verdict = ", ".join([summary["verdict"], *(f"`{doubt['code']}`" for doubt in summary["doubts"])])
    yield Row("challenge", "the verdict and its doubts", "pass", verdict, verdict == "pass")
    yield Row(
        "challenge",
        "the whole run, on two workers",
        "under 10 minutes",
        f"{minutes:.1f} minutes, {calls:,} model calls",
        minutes < 10,
    )


if __name__ == "__main__":
    write_data()
