"""A table with a row per specimen: what is asked of it, and what is read."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.tables.formats.grid import Cell


@dataclass(frozen=True)
class Request:
    """The columns to read, by their names in the study. A unit in the file must agree with `units`."""

    wanted: Sequence[str]
    optional: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    flags: Collection[str] = ()  # hold passes and failures, returned as 1 and 0
    censorable: Collection[str] = ()  # may hold cells such as `>90`
    labels: Sequence[str] = ()  # must be there, and are returned as they are written
    others: bool = False  # whether the remaining columns are returned too


@dataclass(frozen=True)
class Table:
    """Finite float columns `(rows,)` under their names in the study, with the units that the file states.

    `notes` are for the user. `headers` lists every header in the file. `places` has each row's file and line.
    """

    columns: dict[str, Array]
    units: dict[str, str]
    notes: tuple[str, ...]
    headers: tuple[str, ...]
    places: Sequence[str]
    files: Sequence[str] = ()  # of each row
    censoring: dict[str, Array] = field(default_factory=dict)  # 1 for a cell such as `>90`, -1 for `<0.1`, else 0
    labels: dict[str, list[Cell]] = field(default_factory=dict)
    others: dict[str, list[Cell]] = field(default_factory=dict)  # by header

    @property
    def rows(self) -> int:
        return len(self.places)

    def take(self, rows: Array) -> "Table":
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            places=tuple(self.places[row] for row in rows),
            files=tuple(self.files[row] for row in rows),
            censoring={name: sides[rows] for name, sides in self.censoring.items()},
            labels={name: [cells[row] for row in rows] for name, cells in self.labels.items()},
            others={name: [cells[row] for row in rows] for name, cells in self.others.items()},
        )


def stacked(tables: Sequence[Table]) -> Table:
    """One table under another. Of the `others`, a column that a table lacks is empty in its rows."""
    first = tables[0]
    others = dict.fromkeys(header for table in tables for header in table.others)
    return Table(
        columns={name: np.concatenate([table.columns[name] for table in tables]) for name in first.columns},
        units={name: unit for table in tables for name, unit in table.units.items()},
        notes=tuple(note for table in tables for note in table.notes),
        headers=tuple(dict.fromkeys(header for table in tables for header in table.headers)),
        places=tuple(place for table in tables for place in table.places),
        files=tuple(file for table in tables for file in table.files),
        censoring={name: np.concatenate([table.censoring[name] for table in tables]) for name in first.censoring},
        labels={name: [cell for table in tables for cell in table.labels[name]] for name in first.labels},
        others={name: [cell for t in tables for cell in t.others.get(name, [""] * t.rows)] for name in others},
    )
