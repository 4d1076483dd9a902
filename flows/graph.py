"""Which stages a study needs, in an order that respects what each reads."""

from dataclasses import replace

from nprcore.analysis.updating.plan import samples_posterior
from nprcore.models.evaluation.evaluator import Shapes
from nprcore.study.study import Study
from nprcore.tables import content_hash
from nprpipe.tasks.cache import digest
from nprpipe.tasks.report import figures
from nprpipe.tasks.stage import Stage
from nprpipe.tasks.stages import construct, design, pinch, verify


def data_hashes(study: Study) -> dict[str, str]:
    """Reads the samples too, so that a fault in them shows before the model is tried."""
    hashes = {}
    for name, patterns in study.data_files.items():
        with study.blaming(*(name.split(".", 1) if name.startswith("sets.") else ["observations"])):
            hashes[name] = digest([content_hash(pattern) for pattern in patterns])
    _ = study.samples
    return hashes


def build(study: Study, shapes: Shapes, hashes: dict[str, str]) -> list[Stage]:
    """Reads the observations and checks every name on the way, so bad input shows before any stage runs."""
    study.check_names(shapes)
    spec = study.spec
    stages = [construct.stage(study, hashes)] if study.problem.unknowns else []
    if not samples_posterior(spec.update):
        from nprpipe.tasks.stages import plausibility

        reduction, updating = plausibility.stages(study, shapes)
        stages = [reduction, *stages, updating]
    elif spec.observations:
        from nprpipe.tasks.stages import reduce, update

        datasets = reduce.read(study, shapes)
        reduction = reduce.stage(study, hashes, shapes, datasets)
        # A file may have been replaced since it was hashed, so the key also holds the values that were read.
        values = [dataset.to_artifact()[1] for dataset in datasets]
        reduction = replace(reduction, reads={**reduction.reads, "values": values})
        stages = [reduction, *stages, *update.stages(study, datasets)]
    latest_set = tuple(stage.name for stage in stages[-1:])
    if spec.design:
        stages.append(design.stage(study, latest_set))
    if spec.requirements or spec.pinch:
        evidence = ("reduce", "construct") if spec.observations and samples_posterior(spec.update) else ()
        stages.append(verify.stage(study, (*evidence, *latest_set, *["design"] * bool(spec.design))))
    if spec.pinch:
        stages.append(pinch.stage(study))
    return [*stages, figures.stage(study, tuple(stage.name for stage in stages))]
