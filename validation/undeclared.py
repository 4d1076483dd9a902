"""How often the doubts about undeclared columns are raised by sound tables with ordinary extra columns."""

from collections.abc import Iterator

import numpy as np

from testbed.laboratory import DESIGNS, SIZES, false_alarms
from testbed.table import Row

REPEATS = 20  # for each size, family and design


def rows() -> Iterator[Row]:
    results = list(false_alarms(REPEATS, seed=10_000))
    for design in DESIGNS:
        raised = [doubted for _, _, own, doubted in results if own == design]
        topic = f"Tables of {min(SIZES)} to {max(SIZES)} rows, {design}"
        computed = f"{sum(raised)} of {len(raised):,}"
        yield Row(topic, "doubts about a column", "at most 1 %", computed, np.mean(raised) <= 0.01)
