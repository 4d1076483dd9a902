"""Guesses at the model calls of verification and design, for `npr check` and the progress bars."""

from nprcore.reliability.budgets import default_budget, estimates
from nprcore.study.study import Study

_USUAL_REGIONS = 10  # that a design search tries
_INNER_SHARE = 50  # a score at one design takes about one part in so many of an estimate's budget
_SEARCH_SHARE = 3  # and with unknowns, a design renews about one part in so many of a verification


def verification_calls(study: Study) -> int:
    spec, count = study.spec, estimates(study.problem)
    if spec.surrogate:
        return spec.surrogate.budget
    budget = spec.verify.budget // count if spec.verify.budget else default_budget(study.problem.model)
    return (spec.verify.samples or budget // 2) * count


def design_calls(study: Study) -> int:
    problem = study.problem
    if study.spec.surrogate:
        return study.spec.surrogate.budget
    regions = _USUAL_REGIONS * default_budget(problem.model) // _INNER_SHARE * (2 * len(study.variables.designs) + 6)
    return regions * estimates(problem) // (_SEARCH_SHARE if problem.unknowns else 1)
