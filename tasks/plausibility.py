"""reduce and update for `method: plausibility`, whose data are tests of the whole structure."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nprcore.errors import InputError
from nprcore.models.evaluation.evaluator import Shapes
from nprcore.reliability.budgets import default_budget
from nprcore.study.study import Study
from nprcore.tables import Source, read_columns
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.encoding import plain
from nprpipe.tasks.stage import Context, Stage, sections, simulation


def stages(study: Study, shapes: Shapes) -> tuple[Stage, Stage]:
    spec = study.spec
    assert spec.update and spec.update.steps
    with study.blaming("update"):
        if len(spec.update.steps) > 1:
            raise InputError("plausibility is a whole method and cannot be chained", hint="Make it the only step.")
        if study.problem.joint.variables or len(study.problem.unknowns) < 2 or not spec.requirements:
            hint = "With random variables, use `method: abc`."
            raise InputError(
                "plausibility needs a requirement, and two or more unknowns with no random variable", hint=hint
            )
    with study.blaming("observations"):
        tests = _read(study, shapes)
    read = {"record": tests.record, "margins": plain(tests.tables), "notes": tests.warnings}
    reduction = Stage("reduce", "Reduce the tests", partial(_given, tests), read)
    reads = {
        **simulation(study),
        **sections(study, "requirements", "update", "surrogate", *["verify"] * bool(spec.surrogate)),
    }
    calls = spec.surrogate.budget if spec.surrogate else default_budget(study.problem.model) // 2
    return reduction, Stage("update", "Update the set by plausibility", _update, reads, ("reduce", "construct"), calls)


def _read(study: Study, shapes: Shapes) -> Artifact:
    """A column named after a requirement says pass or fail. Columns named after outputs give the margin itself."""
    requirements, rounds, notes = study.problem.requirements, [], list[str]()
    outputs = [name for name, shape in shapes.items() if not shape]
    for spec in study.spec.observations:
        options = spec.model_dump(include={"sheet", "decimal", "separator", "encoding", "columns", "missing"})
        flags = [name for name in requirements if name not in outputs]
        table = read_columns(Source(study.resolve(spec.file), **options), [], optional=[*outputs, *flags], flags=flags)
        values: dict[str, Any] = {**study.problem.fixed, **table.columns}
        margins = {name: (2 * table.columns[name] - 1, True) for name in flags if name in table.columns}
        margins |= {
            name: (r.margin(values), False)
            for name, r in requirements.items()
            if r.names <= set(values) and r.names & set(table.columns)
        }
        rounds.append(margins)
        notes += table.notes
    kinds = [{name: flagged for name, (_, flagged) in margins.items()} for margins in rounds]
    if not kinds[0] or any(other != kinds[0] for other in kinds):
        raise InputError(
            "the tests do not show whether a requirement held, or differ in what they show",
            hint="Give every table the outputs that a requirement reads, or a pass/fail column named after it.",
        )
    table_ = {name: np.concatenate([margins[name][0] for margins in rounds]) for name in kinds[0]}
    return Artifact(
        {"flagged": [name for name, flagged in kinds[0].items() if flagged]}, {"tests": table_}, tuple(notes)
    )


def _given(artifact: Artifact, context: Context) -> Artifact:
    return artifact


def _update(context: Context) -> Artifact:
    from nprcore.updating.plausibility.update import Tests, first_ellipsoids, update

    study, reduced, seed = context.study, context.upstream["reduce"], context.seed.child("update")
    assert study.spec.update and study.spec.update.steps
    tests = Tests(reduced.tables["tests"], frozenset(reduced.record["flagged"]))
    problem = replace(study.problem, requirements={name: study.problem.requirements[name] for name in tests.margins})
    space, chosen = first_ellipsoids(context.space, problem.reads)
    if not chosen:
        raise InputError("there is no ellipsoid to update", place="update", hint="Put two or more unknowns in one.")
    runner, warnings = context.runner(problem), list[str]()
    if study.spec.surrogate:
        from nprcore.analysis.verification.request import VerificationRequest
        from nprcore.analysis.verification.surrogate import train
        from nprcore.analysis.verification.surrogate import warnings as surrogate_warnings

        trained = train(
            VerificationRequest(problem, space, study.spec.verify, None, study.spec.surrogate), runner, seed
        )
        warnings = surrogate_warnings(trained)
        problem, free = trained.learner.model.standing_in(problem)
        runner = replace(free, executor=runner.executor)
    space, found = update(problem, space, tests, study.spec.update.steps[0], runner, seed)
    return Artifact(
        {"space": space.to_record(), "summary": {"update": found.record}}, found.tables, (*warnings, *found.warnings)
    )
