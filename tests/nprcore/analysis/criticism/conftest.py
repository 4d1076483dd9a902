from dataclasses import replace

import numpy as np
import pytest

from nprcore.analysis.criticism.criticise import criticise
from nprcore.analysis.criticism.objection import Evidence
from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.parallel import Seed
from nprcore.updating.posterior.information import at_edge
from testbed.support import prepared


@pytest.fixture
def judged():
    """Criticises a made-up pass of every requirement, given the posterior. Returns the finding and the calls spent."""

    def judge(source, data, posterior, claimed=1e-8, design=None, seed=1):
        study, space, runner = prepared({"target": {"failure_probability": 1e-6}} | source)
        problem, values = study.problem.at(design or {}), np.column_stack([posterior[name] for name in space.names])
        entry = {"verdict": "pass", "failure_probability": {"upper_ci": [0, claimed]}}
        entry = entry if problem.joint.variables else {"verdict": "pass", "index": 1.5}
        passed = Finding({"verdict": "pass", "requirements": dict.fromkeys(problem.requirements, entry)})
        request = VerificationRequest(problem, space, study.spec.verify, study.target, study.spec.surrogate, values)
        prior = space.from_normal(np.random.default_rng(0).standard_normal((2000, space.normal_dimension)))
        edges = [name for name, edge in zip(space.names, at_edge(problem, space, values, prior), strict=True) if edge]
        evidence = Evidence([data], study.problem.fixed, space, edges)

        def runner_of(problem):
            return replace(runner, evaluator=replace(runner.evaluator, requirements=problem.requirements))

        return criticise(passed, request, evidence, runner_of, Seed(seed)), runner.calls

    return judge
