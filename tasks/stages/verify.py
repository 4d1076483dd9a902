"""verify: the requirements over the set, at the final design, on fresh samples."""

import numpy as np

from nprcore.analysis.effort import verification_calls
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections, simulation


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
    return Artifact.of(verify(request, context.runner(problem), context.seed.child("verify")))
