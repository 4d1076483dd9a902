"""The evidence about a stage's failed model runs: a table of their inputs, and a warning."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from nprcore.models.evaluation.ledger import Tally
from nprpipe.tasks.artifact import Artifact

MESSAGE = "<message>"
"""The column of a stage's `failed` table that holds what the model said. The others hold its inputs."""

_CHANCE = re.compile(r"""(?<![\w.)/])/(?:[^\s/'"]+/)+| at 0x[0-9a-f]+""")
"""Folders and addresses, which differ between two equal runs."""


def with_failures(stage: str, artifact: Artifact, tally: Tally) -> Artifact:
    if not tally.failed:
        return artifact
    names = dict.fromkeys(name for point in tally.inputs for name in point)
    table = {name: np.array([point.get(name, np.nan) for point in tally.inputs]) for name in names}
    first_lines = Counter(message.partition("\n")[0] for message in tally.messages)
    causes: Counter[str] = Counter()
    for line, count in first_lines.items():
        causes[_CHANCE.sub("", line)] += count
    warning = (
        f"{tally.failed:,} of {tally.calls:,} model runs failed in {stage}, and none counts as safe. "
        f"Most often: {causes.most_common(1)[0][0][:300]}"
    )
    tables = {**artifact.tables, "failed": {**table, MESSAGE: np.array(tally.messages, object)}}
    return replace(artifact, tables=tables, warnings=(*artifact.warnings, warning))
