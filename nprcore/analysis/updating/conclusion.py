"""From the last posterior to the updated set, with the diagnostics that say how far it can be trusted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nprcore.analysis.finding import Finding
from nprcore.analysis.updating.comparison import comparison_tables
from nprcore.analysis.updating.doubts import update_doubts
from nprcore.analysis.updating.rivals import PreferredCorrelations, PreferredFamily, RivalModel
from nprcore.analysis.updating.steps import step_record
from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.sets.product import UncertaintySet
from nprcore.study.update_schema import Update
from nprcore.updating.correlations import undeclared_correlations
from nprcore.updating.families import RankedFamily, rank_families, with_family
from nprcore.updating.likelihood.experiment import Experiment
from nprcore.updating.likelihood.simulation import random_inputs
from nprcore.updating.posterior.credible_set import marginals, modes
from nprcore.updating.posterior.fit import check_fit
from nprcore.updating.posterior.information import at_edge, informed
from nprcore.updating.posterior.prediction import predict
from nprcore.updating.posterior.predictive_check import Discrepancy, PredictiveCheck, Statistic
from nprcore.updating.posterior.set_forms import SET_FORMS, SetRequest
from nprcore.updating.posterior.untouched import standing_ranges, untouched_names
from nprcore.updating.reference_prior import reaches_prior_end
from nprcore.updating.rivals import cheap_likelihoods, preferred_rivals
from nprcore.updating.samplers.base import Posterior
from nprcore.updating.steps import StepResult

_PRIOR_SAMPLES = 2_000  # with which the posterior is compared
_MOST_NAMED = 6  # outputs in one warning

_STATISTICS = {
    Statistic.MEAN: "the mean {where}",
    Statistic.SCATTER: "the scatter {where}",
    Statistic.SKEW: "the skew {where}",
    Statistic.SHAPE: "the shape {where}",
    Statistic.TREND: "the effect of {condition} on the mean {where}",
    Statistic.ALL_MEANS: "the means {where} together",
    Statistic.NOISE: "single readings {where}",
}


@dataclass(frozen=True, eq=False)
class Conclusion:
    space: UncertaintySet
    finding: Finding  # whose record is the summary's `update`
    rivals: Sequence[RivalModel] = ()


def conclude(update: Update, experiment: Experiment, last: StepResult) -> Conclusion:
    """The finding's tables are `posterior`, with a column for each unknown, and those of `comparison`."""
    problem, space, posterior, seed = experiment.problem, experiment.space, last.posterior, experiment.seed
    experiment, datasets = replace(experiment, seed=seed.child("conclusion")), list(experiment.datasets.values())
    values, rng = posterior.values, experiment.seed.rng()
    before = experiment.prior.values(experiment.prior.sample(_PRIOR_SAMPLES, rng))
    edges, learnt = at_edge(problem, space, values, before), informed(values, before)
    reach = reaches_prior_end(problem.joint, space, values)
    edges = ["" if name in reach else edge for name, edge in zip(space.names, edges, strict=True)]
    unbounded = [name for name, reached in reach.items() if reached]
    parameters: dict[str, dict[str, Any]] = {
        name: {
            "estimate": marginal.median,
            "interval": list(marginal.interval),
            "most_probable": marginal.most_probable,
            "informed": bool(moved),
            "at_edge": bool(edge),
        }
        for name, marginal, moved, edge in zip(space.names, marginals(values), learnt, edges, strict=True)
    }

    predictions = [(data, predict(experiment, data, values)) for data in datasets]
    checks = [check_fit(experiment, last, data, prediction, rng) for data, prediction in predictions]
    reproduces, converged, found = all(check.reproduces for check in checks), bool(posterior.converged), modes(values)
    known = [name for name, moved in zip(space.names, learnt, strict=True) if moved]
    kept = untouched_names(space, problem.joint, known, values, before, experiment.log_likelihoods(last.terms))
    record = {
        "parameters": parameters,
        "set": update.set,
        "log_evidence": posterior.log_evidence,
        "evidence_error": posterior.evidence_error,
        "converged": converged,
        "reproduces_data": reproduces,
        "fit_p_value": min(check.p_value for check in checks),
        "modes": [{"share": m.share, "centre": dict(zip(space.names, m.centre.tolist(), strict=True))} for m in found],
        "steps": [step_record(done) for done in last.history],
    }
    ranking = []
    if update.families:
        ranking = rank_families(
            replace(experiment, seed=seed.child("families")), update.families, last.history[-1].step
        )
        record["families"] = [_family_record(ranked) for ranked in ranking]
    preferred = []
    for rival in preferred_rivals(replace(experiment, seed=seed.child("rivals")), last, ranking):
        other = _new_space(update, with_family(problem, rival.variable, rival.family), space, rival.posterior, kept)
        preferred.append(PreferredFamily(rival.variable, rival.family, rival.log_ratio, other))
    if preferred:
        record["preferred_families"] = [family.summary for family in preferred]

    warnings = [_misfit(data, check) for data, check in zip(datasets, checks, strict=True) if not check.reproduces]
    warnings += [_failed(data, prediction.failed) for data, prediction in predictions if prediction.failed]
    warnings += _about_unknowns(parameters, edges, space, kept)
    warnings += [_unbounded(unbounded)] if unbounded else []
    likeliest = {family.variable: family for family in reversed(preferred)}
    warnings += [family.warning for family in likeliest.values()]
    warnings += _about_settings(update, last, len(found))
    tables = {"posterior": space.columns(values), **comparison_tables(predictions, len(random_inputs(problem)))}
    doubts = update_doubts(reproduces_data=reproduces, converged=converged, bounded=not unbounded)
    updated, rivals = _new_space(update, problem, space, posterior, kept), list[RivalModel](preferred)
    likelihoods = (likelihood for _, likelihood in cheap_likelihoods(experiment, last))
    if pairs := undeclared_correlations(likelihoods, experiment.rig, values[posterior.log_likelihood.argmax()]):
        rivals.append(PreferredCorrelations(pairs, updated))
    return Conclusion(updated, Finding(record, tables, warnings, doubts), rivals)


def _family_record(ranked: RankedFamily) -> dict[str, Any]:
    row: dict[str, Any] = {"variable": ranked.variable, "family": ranked.family, "log_evidence": None, "error": 0.0}
    if found := ranked.posterior:
        row |= {"log_evidence": found.log_evidence, "error": found.evidence_error, "converged": found.converged}
    return row | {"probability": ranked.probability}


def _new_space(
    update: Update, problem: Problem, space: UncertaintySet, posterior: Posterior, kept: set[str]
) -> UncertaintySet:
    whole = [block for block in space.blocks if kept.issuperset(block.names)]
    touched = UncertaintySet(tuple(block for block in space.blocks if block not in whole), space.within)
    if not touched.blocks:
        return space
    problem = problem.at(dict(zip(space.names, posterior.values[0], strict=True)))
    posterior = replace(posterior, values=posterior.values[:, space.positions(touched.names)])
    updated = _around(update, problem, touched, posterior, kept)
    return replace(updated, blocks=(*updated.blocks, *whole))


def _around(
    update: Update, problem: Problem, space: UncertaintySet, posterior: Posterior, kept: set[str]
) -> UncertaintySet:
    def admissible(cases: Array) -> Array:
        return np.broadcast_to(problem.joint.feasible({**problem.fixed, **space.columns(cases)}), len(cases))

    request = SetRequest(posterior, space, admissible, update.level, update.alpha, kept, problem.joint.variables)
    return SET_FORMS[update.set].build(request)


def _described(discrepancy: Discrepancy) -> str:
    names = ", ".join(discrepancy.outputs[:_MOST_NAMED])
    where = f"of {names}"
    if discrepancy.combined:
        where = f"in the course of {names}" if len(discrepancy.outputs) == 1 else f"in how {names} go together"
    return _STATISTICS[discrepancy.statistic].format(where=where, condition=discrepancy.condition)


def _misfit(data: Dataset, check: PredictiveCheck) -> str:
    if check.worst[0].statistic is Statistic.SUPPORT:
        return (
            f"The model cannot reproduce '{data.name}': it holds a reading of {', '.join(check.worst[0].outputs)} "
            "impossible, so the updated intervals cannot be trusted. Check the units, the family and the ranges."
        )
    worst = min(map(_described, check.worst))
    chance = "below 1e-9" if check.p_value < 1e-9 else f"{check.p_value:.0e}"
    noise = "the size of `noise`" if data.noise else "whether the measurements need a `noise`"
    return (
        f"The model cannot reproduce '{data.name}': it misses {worst} by more than chance explains "
        f"(p-value {chance}), so the updated intervals cannot be trusted. "
        f"Check the model, the units, the ranges of the unknowns and {noise}."
    )


def _failed(data: Dataset, share: float) -> str:
    return (
        f"{100 * share:.2g} % of the updated model's runs for '{data.name}' failed, and the data were compared with "
        "the others. If the runs fail at extreme inputs the intervals are biased: mend the model there."
    )


def _unbounded(names: Sequence[str]) -> str:
    return (
        f"The tests do not bound {', '.join(names)}: the posterior reaches the far end of the prior, so its intervals "
        "are too narrow. Test more specimens or batches to failure, or give ranges that you can defend. For a life "
        "that scatters over decades, make its logarithm the variable, as in `life: exp(x)`."
    )


def _about_unknowns(
    parameters: dict[str, dict[str, Any]], edges: Sequence[str], space: UncertaintySet, kept: set[str]
) -> Iterator[str]:
    """A set of several unknowns that is wholly `kept` is one that the tests were never about."""
    apart = {name for b in space.blocks if len(b.names) > 1 and kept.issuperset(b.names) for name in b.names}
    uninformed = [name for name, entry in parameters.items() if not entry["informed"] and name not in apart]
    standing = standing_ranges(space, kept)
    if unknown := [name for name in uninformed if name in standing]:
        yield (
            f"The data say little or nothing about {', '.join(unknown)}, so the study's own range still stands for "
            f"{'each' if len(unknown) > 1 else 'it'}. To learn more, add specimens or measure another output."
        )
    if tied := [name for name in uninformed if name not in standing]:
        yield (
            f"The data say little about {', '.join(tied)} alone, only in combination with other unknowns. The updated "
            "set keeps the combinations that fit, which need not reach the ends of the study's own ranges. To learn "
            "more, add specimens or measure another output."
        )
    if pressed := [f"{name} ({edge} end)" for name, edge in zip(parameters, edges, strict=True) if edge]:
        yield (
            f"The data push against the edge of the range of {', '.join(pressed)}, so the truth may lie outside the "
            "interval. Widen the range, unless that edge is certain."
        )


def _about_settings(update: Update, last: StepResult, mode_count: int) -> Iterator[str]:
    one_point = SET_FORMS[update.set].one_point
    if mode_count > 1:
        kept = "The set holds only the best" if one_point else "The set holds them all"
        yield (
            f"The data fit {mode_count} separate regions of the unknowns. {kept}, and a single estimate may be "
            "misleading. Measure another output, or narrow the ranges, to tell them apart."
        )
    if any(term.step and term.step.epsilon for term in last.terms):
        yield (
            "With a given `epsilon`, the intervals' widths follow from it and not from the number of specimens, so "
            "they may hold the truth far less than 95 % of the time. Leave it out for calibrated intervals."
        )
    if one_point:
        yield (
            f"`set: {update.set}` keeps one point, so later results ignore what the data left uncertain. "
            "Leave it out to carry that uncertainty on."
        )
