"""reduce and update for `method: plausibility`, whose data are tests of the whole structure."""

from functools import partial

from nprcore.analysis.updating.structural_tests import check_study, read_tests
from nprcore.models.evaluation.evaluator import Shapes
from nprcore.reliability.budgets import default_budget
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.encoding import plain
from nprpipe.tasks.stage import Context, Stage, sections, simulation


def stages(study: Study, shapes: Shapes) -> tuple[Stage, Stage]:
    with study.blaming("update"):
        check_study(study)
    with study.blaming("observations"):
        found = read_tests(study, shapes)
    tests, surrogate = Artifact(found.record, found.tables, tuple(found.warnings)), study.spec.surrogate
    read = {"record": tests.record, "margins": plain(tests.tables), "notes": tests.warnings}
    reduction = Stage("reduce", "Reduce the tests", partial(_given, tests), read)
    reads = {
        **simulation(study),
        **sections(study, "requirements", "update", "surrogate", *["verify"] * bool(surrogate)),
    }
    calls = surrogate.budget if surrogate else default_budget(study.problem.model) // 2
    return reduction, Stage("update", "Update the set by plausibility", _update, reads, ("reduce", "construct"), calls)


def _given(artifact: Artifact, context: Context) -> Artifact:
    return artifact


def _update(context: Context) -> Artifact:
    from nprcore.analysis.updating.plausibility import tested_problem, update_by_plausibility
    from nprcore.updating.plausibility.update import StructuralTests

    study, reduced = context.study, context.upstream["reduce"]
    tests = StructuralTests(reduced.tables["tests"], frozenset(reduced.record["flagged"]))
    runner = context.runner(tested_problem(study, tests))
    conclusion = update_by_plausibility(study, context.space, tests, runner, context.seed.child("update"))
    return Artifact.of(conclusion.finding, "update", space=conclusion.space.to_record())
