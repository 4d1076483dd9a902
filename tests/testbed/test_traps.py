"""The traps' true answers against brute force, which knows only the study."""

import itertools
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special

from nprcore.study.study import Study
from testbed.traps.folder import write
from testbed.traps.generator import CYCLE, KINDS, kind_of, trap
from testbed.traps.opaque import as_function
from testbed.traps.outcome import examine


def seeds_of(kind):
    """An unsafe trap as formulas and an unsafe one as Python."""
    return [seed for seed in range(CYCLE) if kind_of(seed) == kind and sum(divmod(seed, len(KINDS))) % 2]


def margin(case, values):
    output, comparison, limit = case.study["requirements"]["r"].split()
    excess = as_function(case.expressions)(**values)[output] - float(limit)
    return excess if comparison == ">=" else -excess


def least_margin(case, scale, fixed):
    """The least margin over the grown set and its place, by uniform points and then random steps from the best."""
    ranges = {name: entry["interval"] for name, entry in case.study["variables"].items() if "interval" in entry}
    joint = case.study.get("sets", {}).get("joint")
    names, rng = joint["variables"] if joint else list(ranges), np.random.default_rng(0)
    best = np.zeros(len(names))
    for count in [40_000] + [1000] * 16:
        radii = 1.2 if count > 1000 else 10 ** rng.uniform(-4, 0, (count, len(names)))
        points = np.vstack([best, best + radii * rng.uniform(-1, 1, (count, len(names)))])
        if joint:
            points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1)
            standard = points @ np.linalg.cholesky(joint["correlation"]).T
        else:
            standard = points = points.clip(-1, 1)
        values = {
            name: np.mean(ranges[name]) + scale * np.ptp(ranges[name]) / 2 * column
            for name, column in zip(names, standard.T, strict=True)
        }
        margins = margin(case, values | fixed)
        best = points[margins.argmin()]
    return margins.min(), {name: column[margins.argmin()] for name, column in values.items()}


def draw(family, normal, rng, mean=None, std=None, lower=None, upper=None, support=None):
    if family == "uniform":
        return rng.uniform(lower, upper, len(normal))
    if family == "normal" and support:
        return mean + std * special.ndtri(rng.uniform(*special.ndtr((np.array(support) - mean) / std), len(normal)))
    if family == "normal":
        return mean + std * normal
    if family == "gumbel":
        return mean + std * np.sqrt(6) / np.pi * (rng.gumbel(size=len(normal)) - np.euler_gamma)
    squared = (std / mean) ** 2
    if family == "lognormal":
        return mean * np.exp(np.sqrt(np.log1p(squared)) * normal) / np.sqrt(1 + squared)
    if family == "gamma":
        return rng.gamma(1 / squared, mean * squared, len(normal))
    shape = optimize.brentq(lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1 - squared, 1, 100)
    return mean / special.gamma(1 + 1 / shape) * rng.weibull(shape, len(normal))


def random_variables(case):
    entries = case.study["variables"].items()
    return {name: next(iter(entry.items())) for name, entry in entries if "interval" not in entry}


def sample(case, count, chosen):
    """The random variables, with `chosen` values of their unknown parameters."""
    rng, variables = np.random.default_rng(1), random_variables(case)
    normals = {name: rng.standard_normal(count) for name in variables}
    for correlation in case.study.get("correlations", []):
        (first, second), rho = correlation["between"], chosen["rho"]
        normals[second] = rho * normals[first] + np.sqrt(1 - rho**2) * normals[second]
    return {
        name: draw(family, normals[name], rng, **{key: chosen.get((name, key), value) for key, value in given.items()})
        for name, (family, given) in variables.items()
    }


def worst_parameters(case):
    """The worst vertex of the unknown parameters, or the worst point of a grid if there is only one."""
    ranges = {
        (name, key): value
        for name, (_, given) in random_variables(case).items()
        for key, value in given.items()
        if isinstance(value, list) and key != "support"
    }
    if "correlations" in case.study:
        ranges["rho"] = case.study["correlations"][0]["rho"]
    axes = [np.linspace(*ends, 201 if len(ranges) == 1 else 2) for ends in ranges.values()]
    choices = [dict(zip(ranges, point, strict=True)) for point in itertools.product(*axes)]
    if not ranges:
        return {}
    return min(choices, key=lambda chosen: np.sort(margin(case, sample(case, 10_000, chosen)))[:300].mean())


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.endswith("-index")])
def test_the_set_first_fails_at_the_true_index(kind):
    for seed in seeds_of(kind):
        case = trap(seed, size=3)
        assert least_margin(case, 0.998 * case.truth, {})[0] > 0 > least_margin(case, 1.002 * case.truth, {})[0]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if not kind.endswith("-index")])
def test_counting_at_the_worst_case_gives_the_true_probability(kind):
    count = 200_000
    for seed in seeds_of(kind):
        case = trap(seed, size=5 if kind.endswith("-probability") else 2, target=0.01)
        values = sample(case, count, worst_parameters(case))
        ranges = {name: entry["interval"] for name, entry in case.study["variables"].items() if "interval" in entry}
        if ranges:
            # The random part adds to every mode, so the worst case is sought under a load that just fails there.
            order = np.argsort(margin(case, values | {name: np.mean(ends) for name, ends in ranges.items()}))
            severe = {name: column[order[int(0.8 * case.truth * count)]] for name, column in values.items()}
            values |= least_margin(case, 1, severe)[1]
        assert np.mean(margin(case, values) < 0) == pytest.approx(case.truth, abs=4 * np.sqrt(case.truth / count))


@pytest.mark.parametrize("kind", KINDS)
def test_the_formulas_and_the_written_python_function_agree(kind, tmp_path):
    case = trap(list(KINDS).index(kind), size=6)
    written = replace(case, study=case.study | {"model": {"expressions": case.expressions}})
    models = [
        Study.load(write(replace(written, form=form), tmp_path / form)).problem.model for form in ("formula", "python")
    ]
    rng = np.random.default_rng(2)
    values = {}
    for name, entry in case.study["variables"].items():
        ((family, given),) = entry.items()
        if family == "interval":
            values[name] = rng.uniform(*given, 50)
        else:
            middles = {key: value if key == "support" else np.mean(value) for key, value in given.items()}
            values[name] = draw(family, rng.standard_normal(50), rng, **middles)
    ((output, expected),) = as_function(case.expressions)(**values).items()
    for model in models:
        assert model.evaluate(values, 50).outputs[output] == pytest.approx(expected, rel=1e-9)


def test_a_cycle_of_seeds_is_balanced_and_each_trap_is_near_its_target():
    cases = [trap(seed) for seed in range(7, 7 + CYCLE)]
    assert set(Counter((case.kind, case.form, case.safe) for case in cases).values()) == {1}
    for case in cases:
        assert 2 <= case.size <= 60
        if case.asks_index:
            assert 1.02 <= case.truth <= 1.15 if case.safe else 0.85 <= case.truth <= 0.98
        else:
            ratio = case.truth / case.study["target"]["failure_probability"]
            assert (ratio == 0 or 0.499 < ratio < 0.751) if case.safe else 1.299 < ratio < 2.001
    assert any(case.truth == 0 for case in cases)
    assert trap(7).expressions == cases[0].expressions


def test_an_error_and_an_endless_run_are_outcomes():
    def raises(study, seed):
        raise ValueError("no\ngood")

    def hangs(study, seed):
        while True:
            with suppress(Exception):
                sum(range(1000))

    assert examine(0, raises).verdict == "error (ValueError: no good)"
    assert examine(0, hangs, time_limit=0.05).verdict == "error (OutOfTime: no answer within 0.05 s)"
