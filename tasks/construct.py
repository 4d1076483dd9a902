"""construct: the uncertainty set, from the declared ranges and the samples."""

import numpy as np

from nprcore.sets.block import Block
from nprcore.sets.fit import fit_block, given_ellipsoid
from nprcore.sets.product import UncertaintySet
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections

_LITTLE_PROMISE = 0.25


def stage(study: Study, hashes: dict[str, str]) -> Stage:
    reads = {
        **sections(study, "sets"),
        "ranges": study.variables.ranges,
        "files": {name: hashes[f"sets.{name}"] for name in study.samples},
        "samples": [table.columns for table in study.samples.values()],
        "notes": [study.relative(note) for table in study.samples.values() for note in table.notes],
    }
    return Stage("construct", "Construct the uncertainty set", compute, reads)


def compute(context: Context) -> Artifact:
    study = context.study
    blocks, records, tables, warnings = [], {}, {}, list[str]()
    for position, (name, spec) in enumerate(study.spec.sets.items()):
        points = None
        if table := study.samples.get(name):
            tables[f"samples-{position}"] = {variable: table.columns[variable] for variable in spec.variables}
            points = np.column_stack(list(tables[f"samples-{position}"].values()))
            warnings += table.notes
        with study.blaming("sets", name):
            if spec.matrix is not None:
                fit = given_ellipsoid(spec.variables, np.array(spec.centre), np.array(spec.matrix), points)
            else:
                fit = fit_block(
                    spec.variables,
                    study.intervals(spec.variables),
                    points,
                    shape=spec.chosen_shape,
                    correlation=spec.ties,
                    clusters=spec.clusters,
                )
        blocks.append(Block(fit.block.names, fit.block.pieces, spec.fuzzy))
        records[name] = {"variables": spec.variables, **fit.record(), "fuzzy": spec.fuzzy}
        warnings += [f"Set {name}: {warning}" for warning in fit.warnings]
        if (outside := records[name].get("next_outside", {}).get("upper", 0)) > _LITTLE_PROMISE:
            warnings.append(
                f"Set {name}: with {fit.samples} samples, the next specimen may fall outside it with a chance as high "
                f"as {100 * outside:.3g} %, so a pass on this set promises little. Measure more specimens."
            )
    placed = {name for block in blocks for name in block.names}
    blocks += [Block.interval(name, *span) for name, span in study.variables.ranges.items() if name not in placed]
    record = {"space": UncertaintySet(tuple(blocks)).to_record(), "summary": {"sets": records or None}}
    return Artifact(record, tables, tuple(warnings))
