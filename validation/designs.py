"""Designs that defeat a local search, against least costs and margins found without the product."""

from collections.abc import Iterator

from testbed.designs import CASES
from testbed.support import designed
from testbed.table import Row

SEEDS = range(101, 106)
"""None of them is used by the tests."""


def rows() -> Iterator[Row]:
    for name, case in CASES.items():
        designs, least = [designed(case.study, seed) for seed in SEEDS], case.least()
        worst = max(abs(design["objective"] / least - 1) for design in designs)
        feasible = sum(design["meets_target"] and case.margin_at(design["values"]) >= 0 for design in designs)
        calls = max(design["calls"] for design in designs)
        yield Row(
            name.capitalize(),
            f"cost, worst error over {len(SEEDS)} seeds",
            f"{least:.5g}: 2 %, and all feasible",
            f"{100 * worst:.2f} %; {feasible} feasible; at most {calls:,} calls",
            worst <= 0.02 and feasible == len(SEEDS),
        )
