"""verify: the requirements over the set, at the final design, on fresh samples; then the tests against a pass."""

from typing import TYPE_CHECKING

import numpy as np

from nprcore.analysis.effort import verification_calls
from nprcore.analysis.finding import Finding
from nprcore.sets.product import UncertaintySet
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections, simulation

if TYPE_CHECKING:
    from nprcore.analysis.verification.request import VerificationRequest


def stage(study: Study, after: tuple[str, ...]) -> Stage:
    reads = {**simulation(study), **sections(study, "requirements", "target", "verify", "surrogate")}
    return Stage("verify", "Verify the requirements", compute, reads, after, verification_calls(study))


def compute(context: Context) -> Artifact:
    from nprcore.analysis.verification.request import VerificationRequest
    from nprcore.analysis.verification.verify import verify

    study, space, design = context.study, context.space, context.upstream.get("design")
    problem = study.problem.at(design.record["summary"]["design"]["values"]) if design else study.problem
    posterior = None
    if (update := context.upstream.get("update")) and (draws := update.tables.get("posterior")):
        posterior = np.column_stack([draws[name] for name in space.names])
    request = VerificationRequest(problem, space, study.spec.verify, study.target, study.spec.surrogate, posterior)
    found = verify(request, context.runner(problem), context.seed.child("verify"))
    return Artifact.of(found if posterior is None else _criticised(found, request, context))


def _criticised(found: Finding, request: "VerificationRequest", context: Context) -> Finding:
    from nprcore.analysis.criticism.criticise import criticise
    from nprcore.analysis.criticism.objection import Evidence
    from nprcore.analysis.updating.rivals import PreferredFamily
    from nprpipe.tasks.stages.reduce import datasets_of

    parameters = context.upstream["update"].record["summary"]["update"]["parameters"]
    evidence = Evidence(
        datasets_of(context.upstream["reduce"]),
        context.study.problem.fixed,
        UncertaintySet.from_record(context.upstream["construct"].record["space"]),
        [name for name, entry in parameters.items() if entry["at_edge"]],
        [PreferredFamily.from_record(record) for record in context.upstream["update"].record.get("preferred", ())],
    )
    return criticise(found, request, evidence, context.runner, context.seed.child("criticism"))
