"""Checks that span several sections of a study."""

from typing import TYPE_CHECKING

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.formula.formula import Formula, Requirement
from nprcore.models.evaluation.evaluator import Shapes
from nprcore.study.variables import require_defined

if TYPE_CHECKING:
    from nprcore.study.study import Study

LEAST_FAILURE = "failure_probability"
"""The value of `design.minimize` that is no formula."""


def check_sections(study: "Study") -> None:
    spec, random, unknowns = study.spec, bool(study.problem.joint.variables), bool(study.problem.unknowns)
    target, design, method = spec.target, spec.design, spec.verify.method
    safest = design is not None and design.minimize == LEAST_FAILURE
    rounds = [round_.name for round_ in spec.observations]
    rules = [
        (
            not (random or unknowns),
            "variables",
            "nothing is uncertain",
            "Give a variable an interval or a distribution.",
        ),
        (
            not (spec.requirements or spec.sets or spec.observations or spec.pinch),
            "requirements",
            "the study asks for nothing",
            "Add `requirements`, `sets` or `observations`.",
        ),
        (
            "system" in spec.requirements,
            "requirements.system",
            "this name means all requirements at once",
            "Rename it.",
        ),
        (
            target and target.index is not None and random,
            "target.index",
            "an index measures a set of unknowns, and this study has random variables",
            "Use `failure_probability`: a normal index of 3 is 1.35e-3.",
        ),
        (
            target and target.failure_probability and not random,
            "target.failure_probability",
            "a probability needs a random variable, and this study has only unknowns",
            "Use `index: 1`, which asks that the whole set be safe.",
        ),
        (spec.update and not rounds, "update", "there is nothing to update with", "Add `observations`."),
        (rounds and not unknowns, "observations", "there is no unknown to update", "Give a parameter as a range."),
        (len(set(rounds)) < len(rounds), "observations", "two rounds have one name", "Give each its own `name`."),
        (spec.pinch and not unknowns, "pinch", "there is no unknown to pinch", "Remove `pinch`."),
        (spec.pinch and not (spec.requirements or spec.model), "pinch", "there is no answer to narrow", "Add a model."),
        (design and not study.variables.designs, "design", "no variable can change", "Add one with `design: [a, b]`."),
        (design and not spec.requirements, "design", "there is nothing to design for", "Add `requirements`."),
        (design and not safest and not study.target, "design", "the least cost needs a target", "Add `target`."),
        (
            safest and not random,
            "design.minimize",
            "a probability needs a random variable, and this study has only unknowns",
            "Minimize a cost, subject to `target: {index: 1}`.",
        ),
        (spec.surrogate and not spec.requirements, "surrogate", "it has no requirement to learn", "Add one."),
        (
            method in ("foam", "soam") and random,
            "verify.method",
            f"{method} gives the safe fraction of a set, and this study has random variables",
            "Leave `method` out.",
        ),
        (
            method == "niss" and not (random and unknowns),
            "verify.method",
            "niss bounds a probability over a set, so it needs both random variables and unknowns",
            "Leave `method` out.",
        ),
    ]
    for broken, place, problem, hint in rules:
        if broken:
            raise study.document.error(place.split("."), problem, hint)


def check_distributions(study: "Study") -> None:
    """Each distribution exists for some value of the unknowns. A staircase with unknown moments is left to sampling."""
    rng = np.random.default_rng(0)
    values: dict[str, Array | float] = dict(study.problem.fixed)
    values |= {name: rng.uniform(*span, size=2000) for name, span in study.spans.items()}
    for variable in study.problem.joint.variables:
        if variable.kind == "staircase" and variable.reads & set(study.spans):
            continue
        if not variable.feasible(values).any():
            problem = f"no {variable.kind} distribution has these parameters"
            raise study.document.error(["variables", variable.name], problem, variable.family.requirement)
    if study.problem.joint.correlations:
        correlations = study.problem.joint.conditions[-1]
        if not correlations.names & set(study.spans) and not correlations.holds(values).any():
            problem = "these coefficients contradict each other: their matrix is not positive definite"
            raise study.document.error(["correlations"], problem, "Bring one of them nearer to zero.")


def check_declared_outputs(study: "Study") -> None:
    """A command that lists its outputs need not be run to find a misspelt one."""
    if (model := study.spec.model) and model.command and model.command.outputs:
        for name, requirement in study.problem.requirements.items():
            with study.blaming("requirements", name):
                require_defined(requirement.names, [*study.variables.names, *model.command.outputs])


def check_names(study: "Study", shapes: Shapes) -> None:
    """Once the model's outputs are known: every formula reads only what exists, and can be worked out."""
    with study.blaming("model"):
        for name in set(shapes) & set(study.variables.names):
            raise InputError(f"the output '{name}' is already a variable", hint="Give the output another name.")
    table = {name: np.ones((2, *shapes.get(name, ()))) for name in [*study.variables.names, *shapes]}
    for name, requirement in study.problem.requirements.items():
        with study.blaming("requirements", name):
            require_defined(requirement.names, table)
            requirement.margin(table)
    if design := study.spec.design:
        if design.minimize != LEAST_FAILURE:
            with study.blaming("design", "minimize"):
                require_defined(Formula(design.minimize).names, table)
                if np.ndim(Formula(design.minimize)(table)) > 1:
                    raise InputError("the cost is a history", hint="Reduce it to a number, with `max` or `rms`.")
        for k, text in enumerate(design.constraints):
            with study.blaming("design", "constraints", k):
                require_defined(Requirement(text).names, table)
