"""Connected groups of names."""

from collections.abc import Iterable
from typing import Any


def linked(sets: Iterable[Iterable[Any]]) -> list[frozenset[Any]]:
    """Merge the sets that share a member."""
    groups: list[frozenset[Any]] = []
    for members in filter(None, map(frozenset, sets)):
        touched = [group for group in groups if group & members]
        groups = [*(group for group in groups if not group & members), members.union(*touched)]
    return groups
