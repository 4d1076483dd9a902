"""He and Luo's grid posterior against its closed form."""

from collections.abc import Iterator

import numpy as np

from testbed.plausibility import CASES, first_step
from testbed.table import Row


def rows() -> Iterator[Row]:
    for load, modulus, passes, failures in CASES:
        error = np.abs(np.subtract(*first_step(load, modulus, passes, failures))).max()
        case = f"P in {load}, {passes} passes and {failures} failures"
        yield Row(case, "largest error in a plausibility", "closed form, to 0.01", f"{error:.4f}", error <= 0.01)
