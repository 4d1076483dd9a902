"""What the design search needs of a reliability target, whether that is an index or a failure probability."""

from collections.abc import Mapping
from typing import Protocol

from nprcore.arrays import Array
from nprcore.design.problem import DesignCheck
from nprcore.design.scenarios import Design, Scenarios


class ReliabilityConstraint(Protocol):
    """It keeps the worst cases that it found at recent designs.

    A worst case moves with the design, but to first order that changes nothing, so the cases need only be renewed
    between steps.
    """

    scenarios: Scenarios

    def update_worst_cases(self, design: Design, *, thorough: bool) -> None:
        """Renew the worst cases. A thorough review searches the whole set, not just near the last ones."""

    def slacks(self, designs: Mapping[str, Array]) -> Array:
        """`(B, cases)`: positive where the target is met, in units of the normal index or of the set."""

    def check(self, design: Design, *, thorough: bool) -> DesignCheck:
        """Assess the design as verification would, and correct the slacks by what is found.

        Unless it is thorough, it may take the worst cases to be those of the last check.
        """

    def tighten(self) -> None:
        """Double the allowance by which the slacks aim beyond what a check asks."""
