"""Checks that span several sections of a study."""

from collections.abc import Mapping

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.formula.formula import Formula, Requirement
from nprcore.models.evaluation.evaluator import Shapes
from nprcore.study.schema import StudySpec
from nprcore.study.variables import Range, Variables, blaming, require_defined
from nprcore.study.verify_methods import VERIFY_METHODS
from nprcore.study.yamlfile import Document

LEAST_FAILURE = "failure_probability"
"""The value of `design.minimize` that is no formula."""

_TRIAL_POINTS = 2000  # values of the unknowns at which a distribution is looked for; a round number, not tuned


def check_sections(document: Document, spec: StudySpec, variables: Variables) -> None:
    random, unknowns = bool(variables.joint.variables), bool(variables.ranges)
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
        (design and not variables.designs, "design", "no variable can change", "Add one with `design: [a, b]`."),
        (design and not spec.requirements, "design", "there is nothing to design for", "Add `requirements`."),
        (design and not safest and random and not target, "design", "the least cost needs a target", "Add `target`."),
        (
            safest and not random,
            "design.minimize",
            "a probability needs a random variable, and this study has only unknowns",
            "Minimize a cost, subject to `target: {index: 1}`.",
        ),
        (spec.surrogate and not spec.requirements, "surrogate", "it has no requirement to learn", "Add one."),
        (
            VERIFY_METHODS[method].approximation and random,
            "verify.method",
            f"{method} gives the safe fraction of a set, and this study has random variables",
            "Leave `method` out.",
        ),
        (
            VERIFY_METHODS[method].niss and not (random and unknowns),
            "verify.method",
            "niss bounds a probability over a set, so it needs both random variables and unknowns",
            "Leave `method` out.",
        ),
    ]
    for broken, place, problem, hint in rules:
        if broken:
            raise document.error(place.split("."), problem, hint)


def check_distributions(document: Document, variables: Variables, spans: Mapping[str, Range]) -> None:
    """Each distribution exists for some value of the unknowns. A staircase with unknown moments is left to sampling."""
    rng = np.random.default_rng(0)
    values: dict[str, Array | float] = dict(variables.fixed)
    values |= {name: rng.uniform(*span, size=_TRIAL_POINTS) for name, span in spans.items()}
    for variable in variables.joint.variables:
        if variable.family.rarely_feasible and variable.reads & set(spans):
            continue
        if not variable.feasible(values).any():
            problem = f"no {variable.kind} distribution has these parameters"
            raise document.error(["variables", variable.name], problem, variable.family.requirement)
    if variables.joint.correlations:
        correlations = variables.joint.conditions[-1]
        if not correlations.names & set(spans) and not correlations.holds(values).any():
            problem = "these coefficients contradict each other: their matrix is not positive definite"
            raise document.error(["correlations"], problem, "Bring one of them nearer to zero.")


def check_declared_outputs(
    document: Document, spec: StudySpec, variables: Variables, requirements: Mapping[str, Requirement]
) -> None:
    """A command that lists its outputs need not be run to find a misspelt one."""
    if (model := spec.model) and model.command and model.command.outputs:
        for name, requirement in requirements.items():
            with blaming(document, "requirements", name):
                require_defined(requirement.names, [*variables.names, *model.command.outputs])


def check_names(
    document: Document, spec: StudySpec, variables: Variables, requirements: Mapping[str, Requirement], shapes: Shapes
) -> None:
    """Once the model's outputs are known: every formula reads only what exists, and can be worked out."""
    with blaming(document, "model"):
        for name in set(shapes) & set(variables.names):
            raise InputError(f"the output '{name}' is already a variable", hint="Give the output another name.")
    table = {name: np.ones((2, *shapes.get(name, ()))) for name in [*variables.names, *shapes]}
    for name, requirement in requirements.items():
        with blaming(document, "requirements", name):
            require_defined(requirement.names, table)
            requirement.margin(table)
    if design := spec.design:
        if design.minimize != LEAST_FAILURE:
            with blaming(document, "design", "minimize"):
                require_defined(Formula(design.minimize).names, table)
                if np.ndim(Formula(design.minimize)(table)) > 1:
                    raise InputError("the cost is a history", hint="Reduce it to a number, with `max` or `rms`.")
        for k, text in enumerate(design.constraints):
            with blaming(document, "design", "constraints", k):
                require_defined(Requirement(text).names, table)
