"""construct: the uncertainty set, from the declared ranges and the samples."""

from nprcore.analysis.sets import construct
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections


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
    space, finding = construct(context.study)
    return Artifact.of(finding, space=space.to_record())
