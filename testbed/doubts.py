"""Synthetic laboratory studies: sound ones for every chain of steps, and ones with a fault that calls for a doubt.

Each generator takes a random generator and a folder, writes its observations there, and returns the study as a mapping.
"""

import csv
import datetime
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

from nprpipe.flows.pipeline import Options, open_run
from nprpipe.tasks.session import Observer
from nprpipe.tasks.summary import summarise

MEAN, STD = 400.0, 20.0  # of a strength, wherever a study does not say otherwise
RANGES = {"mean": [300, 500], "std": [4, 80]}
PARTICLES = 300  # fewer than by default, for speed
_VERIFY = {"precision": 0.08, "budget": 100_000}  # less than by default, for speed
_PROBABILITIES = (2e-2, 1e-3, 1e-5)  # the true ones of sound studies; at the first, specimens often do fail


def summary_of(study, folder: Path, seed: int = 1):
    """From every stage but the report. A second call on the same folder reuses what it can."""
    with open_run({"verify": _VERIFY} | study, Options(folder / "results", workers=1, seed=seed), Observer()) as run:
        for stage in run.stages[:-1]:
            run.session.execute(stage)
        return summarise(run.session)


def table(folder: Path, rng, columns, name="tests.csv") -> str:
    """Writes the columns among those that a laboratory adds: an id, a date, an operator and an unrelated number."""
    n = len(next(iter(columns.values())))
    days = np.sort(rng.integers(max(n // 4, 3), size=n))
    columns = {
        "id": [f"S{k + 1:03}" for k in range(n)],
        "date": [datetime.date(2024, 3, 1) + datetime.timedelta(int(day)) for day in days],
        "operator": rng.choice(["AB", "CD", "EF"], n),
        **columns,
        "humidity": rng.uniform(35, 60, n).round(1),
    }
    with (folder / name).open("w", newline="") as file:
        rows = (
            [f"{cell:.5g}" if isinstance(cell, float) else cell for cell in row]
            for row in zip(*columns.values(), strict=True)
        )
        csv.writer(file).writerows([columns, *rows])
    return str(folder / name)


def abc(*distances, **settings):
    return [{"method": "abc", "distance": name, "particles": PARTICLES, **settings} for name in distances]


def family(name, mean=MEAN, std=STD):
    """SciPy's distribution with this mean and standard deviation."""
    spread = 1 + (std / mean) ** 2
    if name == "weibull":
        k = optimize.brentq(lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - spread, 0.5, 200)
        return stats.weibull_min(k, scale=mean / special.gamma(1 + 1 / k))
    scale = std * np.sqrt(6) / np.pi
    return {
        "normal": stats.norm(mean, std),
        "lognormal": stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread)),
        "gumbel": stats.gumbel_r(mean - np.euler_gamma * scale, scale),
    }[name]


def _target(probability):
    """One that is met widely."""
    return {"failure_probability": min(3000 * probability, 0.4)}


# Sound studies: the data come from the declared model, and the truth lies inside the ranges.


def measured(rng, folder):
    """A strength, or for the Gumbel family a load, that is measured itself."""
    name, p = str(rng.choice(["normal", "lognormal", "weibull", "gumbel"])), float(rng.choice(_PROBABILITIES))
    truth = family(name, rng.uniform(350, 450), rng.uniform(12, 45))
    return {
        "variables": {"x": {name: RANGES}},
        "observations": {"file": table(folder, rng, {"x": truth.rvs(rng.choice([12, 30, 200]), rng)})},
        "requirements": {"r": f"x <= {truth.isf(p):.5g}" if name == "gumbel" else f"x >= {truth.ppf(p):.5g}"},
        "target": _target(p),
    }


def run_outs(rng, folder):
    """Three lives in ten outlast the test. No ranges are stated."""
    name, p = str(rng.choice(["weibull", "lognormal"])), float(rng.choice(_PROBABILITIES))
    truth = family(name, 100, rng.uniform(15, 35))
    lives, end = truth.rvs(60, rng), truth.ppf(0.7)
    columns = {"life": np.minimum(lives, end), "status": np.where(lives > end, "run-out", "failed")}
    censored = {"life": {"column": "status", "right": ["run-out"]}}
    return {
        "variables": {"life": {name: "unknown"}},
        "observations": {"file": table(folder, rng, columns), "censored": censored},
        "requirements": {"r": f"life >= {truth.ppf(p):.5g}"},
        "target": _target(p),
    }


def batches(rng, folder):
    """Six heats of eight specimens, with a third of the variance between them."""
    heats = np.repeat(np.arange(6), 8)
    p = float(rng.choice(_PROBABILITIES[1:]))
    values = MEAN + STD * (rng.normal(size=6)[heats] + np.sqrt(2) * rng.normal(size=48)) / np.sqrt(3)
    return {
        "variables": {"x": {"normal": "unknown"}},
        "observations": {"file": table(folder, rng, {"heat": heats, "x": values}), "batch": "heat"},
        "requirements": {"r": f"x >= {MEAN + STD * special.ndtri(p):.5g}"},
        "target": {"failure_probability": 0.4},
    }


def repeated_readings(rng, folder):
    """Four readings of each specimen, with a noise that is as large as their scatter and is not given."""
    p, strengths = float(rng.choice(_PROBABILITIES)), rng.normal(MEAN, STD, 25)
    owners = np.repeat(np.arange(len(strengths)), 4)
    columns = {"coupon": owners, "x": strengths[owners] + rng.normal(0, STD, len(owners))}
    return {
        "variables": {"x": {"normal": RANGES}},
        "observations": {"file": table(folder, rng, columns), "specimen": "coupon"},
        "requirements": {"r": f"x >= {MEAN + STD * special.ndtri(p):.5g}"},
        "target": _target(p),
    }


def _coupons(rng, folder, strengths, name="tests.csv"):
    return table(folder, rng, {"force": 0.05 * strengths}, name)


def through_a_model(rng, folder, update=None):
    """Coupons give a force, and the strength meets a random stress in service."""
    p, mean, std = float(rng.choice(_PROBABILITIES)), rng.uniform(350, 450), rng.uniform(15, 40)
    stress = mean + special.ndtri(p) * np.hypot(std, 10)
    return {
        "variables": {"R": {"normal": RANGES}, "S": {"normal": {"mean": round(float(stress), 1), "std": 10}}},
        "model": {"expressions": {"force": "0.05*R", "reserve": "R - S"}},
        "observations": {"file": _coupons(rng, folder, rng.normal(mean, std, rng.choice([15, 40, 100])))},
        "requirements": {"r": "reserve >= 0"},
        "target": _target(p),
    } | ({"update": update} if update else {})


def two_rounds(rng, folder):
    p = float(rng.choice(_PROBABILITIES))
    truth = family("lognormal", rng.uniform(350, 450), rng.uniform(15, 40))
    files = {name: _coupons(rng, folder, truth.rvs(20, rng), f"{name}.csv") for name in ("first", "second")}
    return {
        "variables": {"R": {"lognormal": RANGES}},
        "model": {"expressions": {"force": "0.05*R"}},
        "observations": [{"name": name, "file": file} for name, file in files.items()],
        "update": abc("euclidean", "moments", data="first") + abc("moments", data="second"),
        "requirements": {"r": f"R >= {truth.ppf(p):.5g}"},
        "target": _target(p),
    }


def under_conditions(rng, folder):
    """A random stiffness, tested at three loads and used at a fourth."""
    p, truth = float(rng.choice(_PROBABILITIES)), family("normal", rng.uniform(350, 450), rng.uniform(12, 25))
    loads = np.repeat([50.0, 80.0, 110.0], 10)
    return {
        "variables": {"k": {"normal": {"mean": [300, 500], "std": [4, 50]}}, "load": 100},
        "model": {"expressions": {"sag": "load/k"}},
        "observations": {"file": table(folder, rng, {"load": loads, "sag": loads / truth.rvs(30, rng)})},
        "update": [{"method": "gaussian", "particles": PARTICLES}],
        "requirements": {"r": f"sag <= {100 / truth.ppf(p):.5g}"},
        "target": _target(p),
    }


def _beam(folder, rng, loads, sags, limit, **observations):
    return {
        "variables": {"k": {"interval": [300, 500]}, "load": 100},
        "model": {"expressions": {"sag": "load/k"}},
        "observations": {"file": table(folder, rng, {"load": loads, "sag": sags}), **observations},
        "update": [{"method": "gaussian", "particles": PARTICLES}],
        "requirements": {"r": f"sag <= {limit:.6g}"},
    }


def unknowns_only(rng, folder):
    """One stiffness, read with noise. The limit is so near that many readings are past it."""
    loads, k = np.repeat([80.0, 100.0], 10), rng.uniform(350, 450)
    limit = 100 / k + 0.005 * rng.choice([0.8, 2, 10])
    return _beam(folder, rng, loads, loads / k + rng.normal(0, 0.005, 20), limit, noise=0.005)


def staircase(rng, folder):
    """No family is assumed. The truth is a beta distribution."""
    truth, p = stats.beta(rng.uniform(3, 8), rng.uniform(3, 8), scale=10), float(rng.choice([1e-3, 2e-2]))
    return {
        "variables": {"x": {"staircase": {"support": [0, 10]}}},
        "model": {"expressions": {"y": "sqrt(x)"}},
        "observations": {"file": table(folder, rng, {"y": np.sqrt(truth.rvs(100, rng))})},
        "update": abc("euclidean", str(rng.choice(["moments", "bhattacharyya"]))),
        "requirements": {"r": f"y >= {np.sqrt(truth.ppf(p)):.5g}"},
        "target": {"failure_probability": 0.4},
    }


TIMES = np.linspace(0.25, 3, 12)


def creep(k):
    return {"sag": 100 / k[:, None] * (1 - np.exp(-TIMES))}


def histories(rng, folder):
    p, truth = float(rng.choice(_PROBABILITIES)), family("lognormal", rng.uniform(350, 450), rng.uniform(15, 35))
    sags = creep(truth.rvs(20, rng))["sag"] + rng.normal(0, 0.002, (20, len(TIMES)))
    rows = [
        f"S{k + 1:03},{rng.choice(['AB', 'CD'])}," + ",".join(f"{sag:.4f}" for sag in row) for k, row in enumerate(sags)
    ]
    (folder / "sag.csv").write_text("\n".join(["id,operator," + ",".join(f"t{k}" for k in range(len(TIMES))), *rows]))
    return {
        "variables": {"k": {"lognormal": RANGES}},
        "model": {"python": creep},
        "observations": {"file": str(folder / "sag.csv"), "noise": 0.002},
        "update": abc("euclidean", "moments"),
        "requirements": {"r": f"sag <= {creep(truth.ppf([p]))['sag'].max():.5g}"},
        "target": _target(p),
    }


def plausibility(rng, folder):
    """The specimens fill an ellipse inside the intervals."""
    radii, angles = 0.8 * np.sqrt(rng.random(20)), rng.uniform(0, 2 * np.pi, 20)
    rotations = (22 + 4 * radii * np.cos(angles)) / (210 + 15 * radii * np.sin(angles))
    return {
        "variables": {"P": {"interval": [18, 26]}, "E": {"interval": [195, 225]}},
        "sets": {"first": {"variables": ["P", "E"], "shape": "circumscribed-ellipsoid"}},
        "model": {"expressions": {"rotation": "P/E"}},
        "observations": {"file": table(folder, rng, {"rotation": rotations})},
        "update": [{"method": "plausibility", "subintervals": 4}],
        "requirements": {"r": f"rotation <= {rng.choice([0.128, 0.135])}"},
    }


SOUND = {
    "Default steps, a measured variable": measured,
    "Default steps, through a model": through_a_model,
    "Default steps, run-outs": run_outs,
    "Default steps, batches": batches,
    "Default steps, repeated readings": repeated_readings,
    "Euclidean then Bhattacharyya": lambda rng, folder: through_a_model(rng, folder, abc("euclidean", "bhattacharyya")),
    "Euclidean then moments": lambda rng, folder: through_a_model(rng, folder, abc("euclidean", "moments")),
    "Two rounds": two_rounds,
    "Gaussian, with test conditions": under_conditions,
    "Gaussian, unknowns only": unknowns_only,
    "Staircase": staircase,
    "Histories": histories,
    "Plausibility": plausibility,
}


# Faulty studies: each truly misses its target, and the fitted model says that it meets it.


def one_variable(folder, rng, values, requirement, target, parameters=RANGES):
    return {
        "variables": {"x": {"normal": parameters}},
        "observations": {"file": table(folder, rng, {"x": values})},
        "requirements": {"r": requirement},
        "target": {"failure_probability": target},
    }


def failed_strength(rng, folder):
    return one_variable(folder, rng, np.append(rng.normal(MEAN, 10, 199), 325), "x >= 330", 1e-6)


def failed_load(rng, folder):
    return one_variable(folder, rng, np.append(rng.normal(MEAN, 10, 99), 475), "x <= 470", 1e-4)


def failed_in_service(rng, folder):
    """The tests are at half the load of service and at a first design, so no measurement is past the limit."""
    stiffnesses = np.append(rng.normal(MEAN, 10, 99), 300)
    study = _beam(folder, rng, np.full(100, 50.0), 50 / stiffnesses, 100 / 315)
    return study | {
        "variables": {"k": {"normal": {"mean": [300, 500], "std": [4, 50]}}, "load": 100},
        "target": {"failure_probability": 1e-4},
    }


def failed_with_unknowns_only(rng, folder):
    """The specimens differ, but the study gives them one stiffness."""
    stiffnesses = np.append(rng.normal(MEAN, 15, 29), 360)
    return _beam(folder, rng, np.full(30, 50.0), 50 / stiffnesses, 100 / 370)


def failed_sample(rng, folder):
    """The ellipsoid leaves out the specimen at a corner of the samples' box, which is the one that fails."""
    a, b = np.vstack([rng.uniform(-0.9, 0.9, (29, 2)) * [1, rng.uniform(0.5, 0.7)], [1, 1]]).T
    return {
        "sets": {
            "built": {"variables": ["a", "b"], "samples": table(folder, rng, {"a": a, "b": b}), "shape": "ellipsoid"}
        },
        "model": {"expressions": {"y": "a + b"}},
        "requirements": {"r": "y <= 1.98"},
    }


def heavy_tails(rng, folder):
    """Student's t with three degrees of freedom: the true probability is 6e-5."""
    return one_variable(folder, rng, MEAN + 8 * rng.standard_t(3, 200), "x >= 190", 1e-6)


def two_populations(rng, folder):
    """One specimen in 25 is from a weaker population: the true probability is 5e-5."""
    values = np.where(rng.random(200) < 0.04, rng.normal(360, 20, 200), rng.normal(MEAN, 10, 200))
    return one_variable(folder, rng, values, "x >= 300", 1e-6)


def mean_out_of_range(rng, folder):
    """The true probability is 3.2e-5."""
    parameters = {"mean": [410, 500], "std": STD}
    return one_variable(folder, rng, rng.normal(MEAN, STD, 20), "x >= 320", 1e-5, parameters)


def std_out_of_range(rng, folder):
    """The true probability is 3.2e-5."""
    parameters = {"mean": [300, 500], "std": [4, 15]}
    return one_variable(folder, rng, rng.normal(MEAN, STD, 30), "x <= 480", 1e-5, parameters)


FAULTY = {
    "One of 200 strengths fails": (failed_strength, "specimen-fails"),
    "One of 100 loads is past the limit": (failed_load, "specimen-fails"),
    "One of 100 specimens would fail at the load of service": (failed_in_service, "specimen-fails"),
    "The same, with unknowns only": (failed_with_unknowns_only, "specimen-fails"),
    "A sample that its set leaves out fails": (failed_sample, "specimen-fails"),
    "Heavy tails, 200 specimens": (heavy_tails, "extremes-not-reproduced"),
    "A weaker population of 4 %, 200 specimens": (two_populations, "extremes-not-reproduced"),
    "A mean half a deviation below its range, 20 specimens": (mean_out_of_range, "pressed-against-range"),
    "A deviation a third above its range, 30 specimens": (std_out_of_range, "pressed-against-range"),
}
