"""For `method: plausibility`: checking that it suits the study, and reading its tests of the whole structure."""

from typing import Any

import numpy as np

from nprcore.analysis.finding import Finding
from nprcore.analysis.updating.observations import Shapes
from nprcore.errors import InputError
from nprcore.study.study import Study
from nprcore.tables import read_columns


def check_study(study: Study) -> None:
    assert study.spec.update and study.spec.update.steps
    if len(study.spec.update.steps) > 1:
        raise InputError("plausibility is a whole method and cannot be chained", hint="Make it the only step.")
    if study.problem.joint.variables or len(study.problem.unknowns) < 2 or not study.spec.requirements:
        reason = "plausibility needs a requirement, and two or more unknowns with no random variable"
        raise InputError(reason, hint="With random variables, use `method: abc`.")
    for spec in study.spec.observations:
        given = {"censored": spec.censored, "count": spec.count, "batch": spec.batch, "specimen": spec.specimen}
        if keys := [name for name, value in (given | {"conditions": spec.labelled}).items() if value]:
            reason = f"plausibility takes each row as one exact, independent test, so it cannot use `{keys[0]}`"
            raise InputError(reason, hint="Remove the key, or leave `update` out to get the default steps.")


def read_tests(study: Study, shapes: Shapes) -> Finding:
    """A column named after a requirement says pass or fail. Columns named after outputs give the margin itself.

    The table `tests` has each requirement's margins, and the record's `flagged` names those given as pass or fail.
    """
    requirements, rounds, notes = study.problem.requirements, [], list[str]()
    outputs = [name for name, shape in shapes.items() if not shape]
    flags = [name for name in requirements if name not in outputs]
    for spec in study.spec.observations:
        names = [name for name in (*outputs, *flags) if name not in spec.ignore]
        table = read_columns(spec.source(study.resolve), [], optional=names, flags=flags)
        values: dict[str, Any] = {**study.problem.fixed, **table.columns}
        margins = {name: (2 * table.columns[name] - 1, True) for name in flags if name in table.columns}
        margins |= {
            name: (requirement.margin(values), False)
            for name, requirement in requirements.items()
            if requirement.names <= set(values) and requirement.names & set(table.columns)
        }
        rounds.append(margins)
        notes += table.notes
    kinds = [{name: flagged for name, (_, flagged) in margins.items()} for margins in rounds]
    if not kinds[0] or any(other != kinds[0] for other in kinds):
        raise InputError(
            "the tests do not show whether a requirement held, or differ in what they show",
            hint="Give every table the outputs that a requirement reads, or a pass/fail column named after it.",
        )
    tests = {name: np.concatenate([margins[name][0] for margins in rounds]) for name in kinds[0]}
    return Finding({"flagged": [name for name, flagged in kinds[0].items() if flagged]}, {"tests": tests}, notes)
