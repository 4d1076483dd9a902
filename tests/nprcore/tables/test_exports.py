"""The names that other programs import from `nprcore.tables`."""

from nprcore import tables

RELEASED = ["Matrix", "Source", "Table", "content_hash", "locate", "read_columns", "read_each", "read_matrix"]


def test_the_released_names_are_exported():
    assert sorted(tables.__all__) == RELEASED
    assert all(callable(getattr(tables, name)) for name in RELEASED)
