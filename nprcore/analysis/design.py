"""The record and warnings of a design search."""

from typing import Any

import numpy as np

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.surrogate import kriging_settings
from nprcore.design.adaptive_kriging import design_on_kriging
from nprcore.design.problem import CheckedDesign, DesignProblem, DesignResult
from nprcore.design.search import optimize_design
from nprcore.formula.formula import Formula, Requirement
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.study.coherence import LEAST_FAILURE
from nprcore.study.study import Study


def design(study: Study, space: UncertaintySet, runner: Runner, seed: Seed) -> Finding:
    spec, target, surrogate = study.spec.design, study.target, study.spec.surrogate
    assert spec
    task = DesignProblem(
        study.problem,
        space,
        study.variables.designs,
        cost=None if spec.minimize == LEAST_FAILURE else Formula(spec.minimize),
        constraints=tuple(map(Requirement, spec.constraints)),
        target_probability=target.failure_probability if target else None,
        target_index=target.index if target else None,
        search=spec.search,
        iterations=spec.iterations,
    )
    if surrogate:
        result = design_on_kriging(task, kriging_settings(surrogate), runner, seed)
    else:
        result = optimize_design(task, runner, seed)
    record = {
        **_record(result.best),
        "minimize": spec.minimize,
        "start": _record(result.start),
        "meets_target": result.meets_target,
        "meets_constraints": not result.best.broken_constraints,
        "converged": result.converged and result.surrogate_converged,
        "iterations": len(result.history),
    }
    tables = {
        "designs": {name: np.array([step.values[name] for step in result.history]) for name in task.ranges},
        "progress": {
            "cost": np.array([step.cost for step in result.history]),
            "gap": np.array([step.slack for step in result.history]),
        },
    }
    return Finding(record, tables, _warnings(result))


def _record(design: CheckedDesign) -> dict[str, Any]:
    check: dict[str, Any] = {name: {"index": index} for name, index in design.check.indices.items()}
    for name, estimate in design.check.probabilities.items():
        check[name] = {"failure_probability": estimate.value_or_limit, "interval": estimate.interval}
    return {"values": design.values, "objective": design.objective, "check": check}


def _warnings(result: DesignResult) -> list[str]:
    rules = [
        (
            result.meets_target is False,
            "No design was found that meets the target. The one given is the safest that the search reached.",
        ),
        (
            not result.converged,
            "The design search did not converge, so a better design may exist. Raise `design.iterations`.",
        ),
        (
            not result.surrogate_converged,
            "The design's surrogate had not settled, so a better design may exist. Raise `surrogate.budget`.",
        ),
    ]
    broken = [f"No design was found that meets the constraint {c.text}." for c in result.best.broken_constraints]
    return broken + [text for applies, text in rules if applies]
