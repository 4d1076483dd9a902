"""The blocks of the prior that the tests do not touch, such as a service load or the dimensions of another part.

They pass through updating as they are. Inside one ellipsoid with the updated unknowns, their extremes could not be
met together with those unknowns' extremes, and the worst case would be understated.
"""

from collections.abc import Callable, Collection

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import Joint
from nprcore.sets.block import Block
from nprcore.sets.product import UncertaintySet

_PROBES = 4  # posterior particles at which the likelihood is compared


def untouched_blocks(
    space: UncertaintySet,
    joint: Joint,
    informed: Collection[str],
    posterior: Array,
    prior: Array,
    log_likelihood: Callable[[Array], Array],
) -> list[Block]:
    """A group is untouched if giving it values from the `prior` leaves the likelihood the same to the last bit."""
    groups = [set(block.names) for block in space.blocks]
    for condition in joint.conditions:  # parameters that must go together are changed together
        tied = [group for group in groups if group & condition.names]
        groups = [group for group in groups if group not in tied] + [set().union(*tied)] * bool(tied)
    if not (groups := [group for group in groups if group.isdisjoint(informed)]):
        return []
    cases = posterior[:: len(posterior) // _PROBES][:_PROBES]
    changed = [np.where([name in group for name in space.names], prior[:_PROBES], cases) for group in groups]
    before, *afters = log_likelihood(np.vstack([cases, *changed])).reshape(-1, _PROBES)
    names = set().union(*(group for group, after in zip(groups, afters, strict=True) if np.array_equal(before, after)))
    return [block for block in space.blocks if names.issuperset(block.names)]
