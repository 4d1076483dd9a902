"""The whole notation is accepted, and whatever is done to it gives a study or an `InputError`."""

import copy
import json
import math
import random
from pathlib import Path

import numpy as np
import pytest

from nprcore import input_limits
from nprcore.errors import InputError
from nprcore.study.study import Study
from nprcore.study.yamlfile import read_document
from nprpipe.flows import check

NOTATION = """
name: beam
seed: 1
variables:
  Px: 50000
  b: {interval: [90, 110], unit: mm}
  E: {normal: {mean: 200, std: 10}}
  F: {gumbel: {mean: [90, 110], std: [5, 10]}}
  k: {staircase: {support: [0, 3]}}
  w: {design: [1, 10], start: 4}
  t: {design: [1, 2]}
  x: {normal: {mean: w, std: 0.3}}
  ln: {lognormal: {mean: 5, std: 0.1*b/100, support: [1, .inf]}}
  wb: {weibull: {mean: 5, std: 1, support: [1, 9]}}
  ga: {gamma: {mean: 5, std: 1}}
  un: {uniform: {lower: [0, 1], upper: 3}}
  ex: {exponential: {mean: 2, support: [0, 1e1]}}
  be: {beta: {a: 2, b: [1, 3], support: [0, 4]}}
correlations:
  - {between: [E, F], rho: [-1, 1]}
sets:
  geometry: {variables: [b, h, L], samples: geometry.csv, shape: ellipsoid, correlation: scc, fuzzy: [1, 1.5]}
  load: {variables: [F.mean, F.std], shape: mp1, correlation: [[1, 0.5], [0.5, 1]]}
  given: {variables: [p, q], centre: [1, 2], matrix: [[1, 0], [0, 4]]}
model:
  expressions:
    stress: 6*Px*L/(b**2*h)
    other: max(sqrt(stress), exp(x), log(E)^2) + min(sin(pi*k), cos(F), tan(1), abs(-ln))
requirements:
  strength: stress <= 250
target: {failure_probability: 1.35e-3}
observations: {file: tests.csv}
update:
  - {method: abc, distance: euclidean}
  - {method: abc, distance: bhattacharyya}
pinch: true
design: {minimize: w*t}
verify: {method: monte-carlo, samples: 1e5}
"""
SHAPES = "auto box ellipsoid circumscribed-ellipsoid min-volume-ellipsoid mp1 mp2 mp-rect mp-lower mp-upper clusters"
ODD = [None, True, 0, -1, 0.5, 1e308, 10**30, math.nan, math.inf, "", " ", "b", "E", "w", "1/0", "a b", "\0", "*"]
ODD += [[], [1], [2, 1], [0, 1], [-1e308, 1e308], ["b", "b"], [[1]], [[1, 2], [3]], [None], {}, {"a": 1}, {"": None}]


@pytest.fixture
def notation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    np.savetxt("geometry.csv", rng.uniform(95, 105, (30, 3)), delimiter=",", header="b,h,L", comments="")
    np.savetxt("tests.csv", rng.normal(30, 1, (20, 2)), delimiter=",", header="stress,other", comments="")
    Path("study.yaml").write_text(NOTATION)
    return read_document(Path("study.yaml")).data


def test_the_whole_notation_is_accepted(notation):
    stages = ["reduce", "construct", "update-1", "update-2", "update", "design", "verify", "pinch", "report"]
    assert list(check("study.yaml")) == stages
    unknowns = {"F.mean", "F.std", "k.mean", "k.variance", "k.skewness", "k.kurtosis", "rho.E.F", "h", "L"}
    assert unknowns <= set(Study.load("study.yaml").problem.unknowns)
    for change in ({"design": {"minimize": "failure_probability"}}, {"update": None}, {"pinch": False}):
        check(notation | change)


@pytest.mark.parametrize("shape", SHAPES.split())
def test_every_shape_is_accepted_with_samples(notation, shape):
    sets = {"geometry": {"variables": ["b", "h"], "samples": "geometry.csv", "shape": shape}}
    assert list(check({"sets": sets})) == ["construct", "report"]


def test_a_mapping_may_hold_arrays_tuples_and_paths(notation):
    variables = {"b": {"interval": np.array([90, 110])}, "c": np.int64(3), "h": {"interval": (np.float32(90), 110)}}
    sets = {"geometry": {"variables": ("b", "h"), "samples": Path("geometry.csv")}}
    assert Study.load({"variables": variables, "sets": sets, "seed": np.int64(2)}).variables.constants == {"c": 3}


def test_too_many_samples_are_refused(notation, monkeypatch):
    monkeypatch.setattr(input_limits, "SET_SAMPLES", 29)
    with pytest.raises(InputError, match="sets.geometry.*limit of 29 samples"):
        check("study.yaml")


def places(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


def mutated(study, rng):
    study = copy.deepcopy(study)
    for _ in range(rng.choice([1, 1, 2])):
        (parent, key), (other, other_key) = rng.choices(list(places(study)), k=2)
        action = rng.random()
        if action < 0.15:
            del parent[key]
        elif action < 0.25 and isinstance(parent, dict):
            parent[str(other_key)] = parent.pop(key)
        else:
            parent[key] = copy.deepcopy(other[other_key] if action < 0.4 else rng.choice(ODD))
    return study


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_a_mutated_study_gives_a_plan_or_a_message(notation, seed):
    rng = random.Random(seed)
    for _ in range(150):
        study = mutated(notation, rng)
        try:
            check(study)
        except InputError as error:
            assert error.file, error
        except Exception as error:
            raise AssertionError(json.dumps(study)) from error
