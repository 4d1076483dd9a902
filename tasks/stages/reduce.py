"""reduce: observations to the features that updating compares."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from nprcore.analysis.laboratory.measured_variables import told_apart
from nprcore.analysis.updating.observations import read_dataset
from nprcore.analysis.verdict import Doubt
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.evaluator import Shapes
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.stage import Context, Stage, sections


def read(study: Study, shapes: Shapes) -> list[Dataset]:
    """Before any stage runs, so that a fault in a file is reported at once."""
    datasets, roles = [], _roles(study, shapes)
    for position, spec in enumerate(study.spec.observations):
        with study.blaming("observations", position):
            datasets.append(read_dataset(spec, study.resolve, shapes=shapes, units=study.units, **roles))
    return datasets


def _roles(study: Study, shapes: Shapes) -> dict[str, Any]:
    random = [variable.name for variable in study.problem.joint.variables]
    return {"settable": list(study.problem.fixed), "measurable": random, "apart": told_apart(study.problem, shapes)}


def stage(study: Study, hashes: dict[str, str], shapes: Shapes, datasets: Sequence[Dataset]) -> Stage:
    reads = {
        **sections(study, "observations"),
        "files": [hashes[spec.name] for spec in study.spec.observations],
        "outputs": dict(shapes),
        **_roles(study, shapes),
        "doubts": [dataset.doubts for dataset in datasets],
    }
    return Stage("reduce", "Reduce the observations", partial(compute, datasets), reads)


def compute(datasets: Sequence[Dataset], context: Context) -> Artifact:
    records, tables = [], dict[str, Any]()
    for position, dataset in enumerate(datasets):
        record, own = dataset.to_artifact()
        records.append(record)
        tables |= {f"{position}-{name}": table for name, table in own.items()}
    doubts = [asdict(Doubt(code, text)) for dataset in datasets for code, text in dataset.doubts]
    notes = tuple(note for dataset in datasets for note in dataset.notes)
    return Artifact({"datasets": records, "doubts": doubts}, tables, notes)


def datasets_of(artifact: Artifact) -> list[Dataset]:
    datasets = []
    for position, record in enumerate(artifact.record["datasets"]):
        prefix = f"{position}-"
        tables = {
            name.removeprefix(prefix): artifact.tables[name] for name in artifact.tables if name.startswith(prefix)
        }
        datasets.append(Dataset.from_artifact(record, tables))
    return datasets
