"""The study's uncertainty set: each block fitted, and each fit put into summary keys and warnings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nprcore.analysis.finding import Finding
from nprcore.arrays import Array
from nprcore.sets import flags
from nprcore.sets.block import Block
from nprcore.sets.checks import listed
from nprcore.sets.coverage import Counted, NextOutside
from nprcore.sets.fit import BlockFit, fit_block, given_ellipsoid
from nprcore.sets.product import UncertaintySet
from nprcore.sets.selection import Score, Unfitted
from nprcore.sets.shapes import Exclusion, has_clusters
from nprcore.sets.volume import Volume
from nprcore.study.schema import SetSpec
from nprcore.study.study import Study

_LARGEST_LOG_VOLUME = 700  # a float ends near exp(709)
_MOST_PAIRS_NAMED = 4

_EXCLUDED = {
    Exclusion.SAMPLES_OUTSIDE: "does not hold every sample",
    Exclusion.BEYOND_INTERVALS: "reaches beyond the stated interval of {names}",
    Exclusion.TOWARDS_ZERO: "reaches far past the samples of {nearing_zero}, towards zero or beyond it",
    Exclusion.CLUSTERS_NOT_DISTINCT: "its clusters are not distinct groups",
    Exclusion.OVERFITTED: "misses most held-out samples",
    Exclusion.ORDER_DEPENDENT: "depends on the order of the variables",
    Exclusion.ENLARGED_BOX: "only enlarges the box",
}


def construct(study: Study) -> tuple[UncertaintySet, Finding]:
    """A block for each entry of `sets`, then an interval for each unknown that is in none."""
    blocks, records, tables, warnings = [], {}, {}, list[str]()
    for position, (name, spec) in enumerate(study.spec.sets.items()):
        samples, places = None, []
        if table := study.samples.get(name):
            columns = tables[f"samples-{position}"] = {variable: table.columns[variable] for variable in spec.variables}
            samples = np.column_stack(list(columns.values()))
            places = [study.relative(place) for place in table.places]
            warnings += table.notes
        with study.blaming("sets", name):
            fit = _fit(spec, study.intervals(spec.variables), samples)
        blocks.append(Block(fit.block.names, fit.block.pieces, spec.fuzzy))
        records[name] = {"variables": spec.variables, **fit_record(fit), "fuzzy": spec.fuzzy}
        warnings += [f"Set {name}: {warning}" for warning in fit_warnings(fit, places)]
    placed = {name for block in blocks for name in block.names}
    blocks += [Block.interval(name, *span) for name, span in study.variables.ranges.items() if name not in placed]
    return UncertaintySet(tuple(blocks)), Finding({"sets": records or None}, tables, warnings)


def _fit(spec: SetSpec, intervals: Array, samples: Array | None) -> BlockFit:
    if spec.matrix is not None:
        return given_ellipsoid(spec.variables, np.array(spec.centre), np.array(spec.matrix), samples)
    return fit_block(
        spec.variables,
        intervals,
        samples,
        shape=spec.chosen_shape,
        correlation=spec.given_correlation,
        clusters=spec.clusters,
    )


def fit_record(fit: BlockFit) -> dict[str, Any]:
    """The entry `sets.NAME` of the summary, in strict JSON."""
    record: dict[str, Any] = {"shape": fit.shape}
    if fit.samples:
        record |= {"samples": fit.samples, "enclosed": fit.enclosed}
    record |= {**_volume_record(fit.volume), "volume_ratio": fit.volume_ratio}
    if has_clusters(fit.shape):
        record["clusters"] = len(fit.block.pieces)
    if fit.correlation is not None:
        record["correlation"] = fit.correlation.tolist()
    if fit.next_outside is not None:
        record["next_outside"] = _next_outside_record(fit.next_outside)
    if fit.comparison:
        record["comparison"] = [_comparison_row(row) | {"chosen": row.shape == fit.shape} for row in fit.comparison]
    return record


def _volume_record(volume: Volume) -> dict[str, float]:
    """Empty where a float cannot hold the volume."""
    if abs(volume.log) > _LARGEST_LOG_VOLUME:
        return {}
    value = math.exp(volume.log)
    error = {} if volume.relative_error is None else {"volume_error": value * volume.relative_error}
    return {"volume": value, **error}


def _next_outside_record(chance: NextOutside) -> dict[str, Any]:
    method = {
        Counted.OUTSIDE: "clopper-pearson",
        Counted.SUPPORT: "scenario",
        Counted.HELD_OUT: "leave-one-out" if chance.folds == chance.samples else f"{chance.folds}-fold",
    }[chance.counted]
    if chance.choices > 1:
        method += f", allowing for a choice among {chance.choices} shapes"
    return {"estimate": chance.estimate, "upper": chance.upper, "method": method}


def _comparison_row(score: Score | Unfitted) -> dict[str, Any]:
    if isinstance(score, Unfitted):
        return {"shape": score.shape, "problem": score.problem}
    row: dict[str, Any] = {
        "shape": score.shape,
        "enclosed": score.enclosed,
        "volume_ratio": score.volume_ratio,
        "held_out_outside": score.held_out_outside,
    }
    if math.isfinite(score.inflated_size):
        row["inflated_size"] = score.inflated_size
    if has_clusters(score.shape):
        row["clusters"] = score.pieces
    if score.exclusion is not None:
        names, nearing_zero = ", ".join(score.overhanging), ", ".join(score.nearing_zero)
        row["excluded"] = _EXCLUDED[score.exclusion].format(names=names, nearing_zero=nearing_zero)
    return row


def fit_warnings(fit: BlockFit, places: Sequence[str] = ()) -> list[str]:
    """A warning for each flag. It follows "Set NAME: " in the summary. `places` has each sample's file and line."""
    return [_warning(flag, fit, places) for flag in fit.flags]


def _warning(flag: flags.Flag, fit: BlockFit, places: Sequence[str]) -> str:
    match flag:
        case flags.SamplesOutside():
            return (
                f"The {fit.shape} set holds only {fit.enclosed} of the {fit.samples} samples, so its results do not "
                f"cover all that was measured; the farthest is at {flag.farthest:.4g} times its size. {_remedy(flag)}"
            )
        case flags.FewSamples(chance):
            return (
                f"with {fit.samples} samples, the next specimen may fall outside it with a chance as high as "
                f"{100 * chance:.3g} %, so a pass on this set promises little. Measure more specimens."
            )
        case flags.BeyondIntervals(names):
            return (
                f"The set reaches beyond the stated interval of {', '.join(names)}, and the model will be run there. "
                "If those values are impossible, use the shape auto."
            )
        case flags.BeyondZero(name, reach, nearest):
            sign, side = ("negative", "below") if reach < 0 else ("positive", "above")
            return (
                f"The set reaches far past the data, to a {sign} {name} of {reach:.4g}, though no sample is {side} "
                f"{nearest:.4g}. If such values are impossible, use the shape auto or box."
            )
        case flags.Outlier(row, names):
            place = f"at {places[row]}" if places else f"in row {row + 1}"
            what = f"its {', '.join(names)}" if names else "the combination of its values"
            return (
                f"The sample {place} is a gross outlier: it lies far from all the others in {what}. It was kept, "
                "and may decide the size of the set. Check its values and their units."
            )
        case flags.Collinear(names):
            return (
                f"The columns {listed(names)} are collinear, which this set ignores. For a smaller set, take one of "
                "them out and compute it from the others in the model."
            )
        case flags.NoConvexCorrelation(pairs):
            named = ", ".join(f"({first}, {second})" for first, second in pairs[:_MOST_PAIRS_NAMED])
            if len(pairs) > _MOST_PAIRS_NAMED:
                named += f" and {len(pairs) - _MOST_PAIRS_NAMED} more pairs"
            return (
                f"No two-dimensional shape within the intervals encloses the samples of {named}, so there is no "
                "convex correlation coefficient; the one that comes closest is used. Widen the intervals, or use the "
                "shape auto."
            )
        case flags.CorrelationRepaired(least_eigenvalue, largest_change):
            return (
                "The convex correlation coefficients form a matrix that is not positive definite (least eigenvalue "
                f"{least_eigenvalue:.2g}) and so describes no bounded set. It was repaired to the nearest valid "
                f"matrix, which moves a coefficient by up to {largest_change:.2g}. Consider the shape auto."
            )
        case flags.CorrelationUnused():
            return f"The shape {fit.shape} makes no use of the correlation matrix."
        case flags.CorrelationWithoutSamples(estimator):
            return f"The correlation {estimator} needs samples and there are none, so the identity is used."
        case flags.ArbitraryAxes():
            return (
                "The correlation matrix has a repeated eigenvalue, so the axes of mp-rect are partly arbitrary and "
                "may change with the order of the variables. The shape mp2 has no such fault."
            )
        case flags.MixtureNotConverged():
            return "The Gaussian mixture did not converge. The set holds every sample, but try fewer clusters."
        case flags.EllipsoidNotConverged():
            return (
                "The search for the smallest ellipsoid did not converge. The set holds every sample but may be larger."
            )
    raise NotImplementedError(f"no warning is written for {flag}")


def _remedy(flag: flags.SamplesOutside) -> str:
    if not flag.fitted:
        return "Enlarge it, or fit one to the samples."
    intervals = "widen the intervals" if flag.intervals_stated else "state intervals wider than the samples"
    return f"Use the shape auto or min-volume-ellipsoid, which hold every sample, or {intervals}."
