"""`method: plausibility`: from a study and its tests to He and Luo's updating, and from its result to a finding."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from nprcore.analysis.finding import Finding
from nprcore.analysis.updating.conclusion import Conclusion
from nprcore.analysis.updating.doubts import update_doubts
from nprcore.analysis.verification import surrogate
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.errors import InputError
from nprcore.features.dataset import Tables
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.study.study import Study
from nprcore.updating.plausibility.grid import Grid, GridSettings
from nprcore.updating.plausibility.update import (
    MarginCoverage,
    PlausibilityUpdate,
    StructuralTests,
    first_ellipsoids,
    update_ellipsoids,
)

_NO_INFORMATION = (
    "The tests cannot tell the candidate ellipsoids apart, or none of these explains them, so the first "
    "ellipsoids stand. Measured values, or tests nearer the limit, would tell more."
)


def tested_problem(study: Study, tests: StructuralTests) -> Problem:
    return replace(study.problem, requirements={name: study.problem.requirements[name] for name in tests.margins})


def update_by_plausibility(
    study: Study, space: UncertaintySet, tests: StructuralTests, runner: Runner, seed: Seed
) -> Conclusion:
    """`runner` is that of the `tested_problem`."""
    spec, problem, warnings = study.spec, tested_problem(study, tests), []
    assert spec.update and spec.update.steps
    space, chosen = first_ellipsoids(space, problem.reads)
    if not chosen:
        raise InputError("there is no ellipsoid to update", place="update", hint="Put two or more unknowns in one.")
    if spec.surrogate:
        trained = surrogate.train(VerificationRequest(problem, space, spec.verify, None, spec.surrogate), runner, seed)
        warnings = surrogate.warnings(trained)
        problem, on_surrogate = trained.learner.model.standing_in(problem)
        runner = replace(on_surrogate, executor=runner.executor)
    step = spec.update.steps[0]
    result = update_ellipsoids(problem, space, tests, GridSettings(step.subintervals, step.tolerance), runner, seed)
    return Conclusion(result.space, _finding(step.method, result, warnings))


def _finding(method: str, result: PlausibilityUpdate, warnings: list[str]) -> Finding:
    labels = [label for names in result.ellipsoids for label in _labels(names)]
    missed = [_missed(coverage) for coverage in result.coverage if coverage.outside]
    reproduces = not any(coverage.worst_test_is_worse for coverage in result.coverage)
    ranges = zip(result.space.names, result.space.bounds, strict=True)
    record = {
        "method": method,
        "tests": result.passed + result.failed,
        "failed_tests": result.failed,
        "shift": result.shift,
        "index_before": result.index_before,
        "steps": len(result.grids),
        "converged": True,
        "reproduces_tests": not missed,
        "reproduces_data": reproduces,
        "parameters": {name: {"estimate": ends.mean(), "interval": ends} for name, ends in ranges},
        "axes": None if result.parameters is None else dict(zip(labels, result.parameters, strict=True)),
    }
    warnings = warnings + [_NO_INFORMATION] * (result.parameters is None) + missed
    doubts = update_doubts(reproduces_data=reproduces, converged=True)
    return Finding(record, _tables(result.grids, labels), warnings, doubts)


def _labels(names: tuple[str, ...]) -> list[str]:
    return [f"semi-axis {name}" for name in names] + [f"angle {a}, {b}" for a, b in pairwise(names)]


def _tables(grids: tuple[Grid, ...], labels: list[str]) -> Tables:
    rows = [
        (step, labels[k], *grid.edges[k, j : j + 2], share)
        for step, grid in enumerate(grids, start=1)
        for k in np.flatnonzero(grid.refining)
        for j, share in enumerate(grid.plausibility[k])
    ]
    columns = ("step", "parameter", "lower", "upper", "plausibility")
    return {"plausibility": dict(zip(columns, map(np.array, zip(*rows, strict=True)), strict=True))} if rows else {}


def _missed(coverage: MarginCoverage) -> str:
    (low, high), measured = coverage.predicted, coverage.measured
    seen = f", and the measured margins run from {measured[0]:.4g} to {measured[1]:.4g}" if measured else ""
    return (
        f"The updated set cannot produce {coverage.outside} of the {coverage.tests} measured results of "
        f"{coverage.requirement}: its margin runs from {low:.4g} to {high:.4g}{seen}. The set is too small or off "
        "centre, so its index may be too high."
    )
