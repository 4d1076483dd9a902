"""verify: the requirements over the set, at the final design, on fresh samples; then the tests against a pass."""

from typing import TYPE_CHECKING

import numpy as np

from nprcore.analysis.effort import verification_calls
from nprcore.sets.product import UncertaintySet
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections, simulation

if TYPE_CHECKING:
    from nprcore.analysis.criticism.objection import Evidence


def stage(study: Study, after: tuple[str, ...]) -> Stage:
    reads = {**simulation(study), **sections(study, "requirements", "target", "verify", "surrogate")}
    return Stage("verify", "Verify the requirements", compute, reads, after, verification_calls(study))


def compute(context: Context) -> Artifact:
    from nprcore.analysis.criticism.criticise import criticise
    from nprcore.analysis.verification.request import VerificationRequest
    from nprcore.analysis.verification.verify import verify

    study, space, design = context.study, context.space, context.upstream.get("design")
    problem = study.problem.at(design.record["summary"]["design"]["values"]) if design else study.problem
    posterior = None
    if (update := context.upstream.get("update")) and (draws := update.tables.get("posterior")):
        posterior = np.column_stack([draws[name] for name in space.names])
    request = VerificationRequest(problem, space, study.spec.verify, study.target, study.spec.surrogate, posterior)
    found = verify(request, context.runner(problem), context.seed.child("verify"))
    if evidence := _evidence(context):
        found = criticise(found, request, evidence, context.runner, context.seed.child("criticism"))
    return Artifact.of(found)


def _evidence(context: Context) -> "Evidence | None":
    """Plausibility sets its tests against the updated set by itself."""
    from nprcore.analysis.criticism.objection import Evidence
    from nprcore.analysis.updating.rivals import rival_of
    from nprcore.features.dataset import Dataset
    from nprpipe.tasks.stages.reduce import datasets_of

    upstream, fixed = context.upstream, context.study.problem.fixed
    if "construct" not in upstream:
        return None
    prior = UncertaintySet.from_record(upstream["construct"].record["space"])
    if "update" in upstream:
        parameters = upstream["update"].record["summary"]["update"]["parameters"]
        at_edge = [name for name, entry in parameters.items() if entry["at_edge"]]
        rivals = [rival_of(record) for record in upstream["update"].record.get("rivals", ())]
        return Evidence(datasets_of(upstream["reduce"]), fixed, prior, at_edge, rivals)
    samples = [
        Dataset(name, upstream["construct"].tables[f"samples-{position}"])
        for position, (name, fit) in enumerate((upstream["construct"].record["summary"].get("sets") or {}).items())
        if fit.get("enclosed", 0) < fit.get("samples", 0)
    ]
    return Evidence((), fixed, prior, (), samples=samples)
