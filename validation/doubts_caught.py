"""How often each doubt about a laboratory's data withholds a wrong pass."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from testbed.doubts import FAULTY, summary_of
from testbed.table import Row
from validation.doubts import data_sets, withheld_by

_DATA_SETS = 12  # for each fault
_LEAST_CAUGHT = {"specimen-fails": 0.9, "extremes-not-reproduced": 0.5, "pressed-against-range": 0.75}
"""A failed specimen is there to be seen. A sample need not show a heavy tail, nor lie outside a range that is wrong."""


def rows() -> Iterator[Row]:
    for k, (name, (generate, code)) in enumerate(FAULTY.items()):
        found = []
        for seed in data_sets(_DATA_SETS):
            with tempfile.TemporaryDirectory() as folder:
                study = generate(np.random.default_rng([k, seed]), Path(folder))
                found.append(withheld_by(summary_of(study, Path(folder), seed)))
        wrong = [codes for codes in found if codes is not None]
        caught, least = sum(code in codes for codes in wrong), _LEAST_CAUGHT[code]
        computed = f"{caught} of {len(wrong)}; {wrong.count(set())} of {len(found)} studies still pass"
        holds = bool(wrong) and caught >= least * len(wrong)
        yield Row(name, f"wrong passes withheld by `{code}`", f"at least {least:.0%}", computed, holds)
