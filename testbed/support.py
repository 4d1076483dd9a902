"""Studies given as mappings, taken straight to the mathematics: no cache, report or folder."""

import math

from nprcore.analysis.design import design
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.analysis.verification.verify import verify
from nprcore.models.evaluation.evaluator import Evaluator
from nprcore.models.evaluation.ledger import Ledger
from nprcore.models.evaluation.runner import Runner
from nprcore.models.evaluation.trial import try_model
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.study.study import Study
from nprpipe.tasks.encoding import plain
from nprpipe.tasks.stage import Context
from nprpipe.tasks.stages import construct


def normal(mean, std):
    return {"normal": {"mean": mean, "std": std}}


def prepared(source, seed=1):
    """The study, its set and a runner."""
    study = Study.load(source, seed=seed)
    problem, limits = study.problem, study.spec.limits
    evaluator = Evaluator(problem.model, try_model(problem, study.spans).shapes, problem.requirements)
    runner = Runner(evaluator, ledger=Ledger(limits.failed_share, limits.model_calls or math.inf))
    built = construct.compute(Context(study, {}, lambda problem: runner))
    return study, UncertaintySet.from_record(built.record["space"]), runner


def _flat(finding, runner):
    total = runner.ledger.total
    extra = {
        "warnings": finding.warnings,
        "doubts": [doubt.code for doubt in finding.doubts],
        "tables": finding.tables,
        "calls": total.calls,
        "failed": total.failed,
    }
    return plain(finding.record) | extra


def verified(source, seed=1):
    """Verification's part of the summary, with its `warnings`, `doubts`, `tables`, `calls` and `failed`."""
    study, space, runner = prepared(source, seed)
    question = VerificationRequest(study.problem, space, study.spec.verify, study.target, study.spec.surrogate)
    return _flat(verify(question, runner, Seed(seed).child("verify")), runner)


def designed(source, seed=1):
    """The summary's `design`, with the same additions."""
    study, space, runner = prepared(source, seed)
    return _flat(design(study, space, runner, Seed(seed).child("design")), runner)
