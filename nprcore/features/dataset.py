"""One round of test results, as the updating sees it."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.features.reduction import REDUCTIONS, Reducer, Reduction

Tables = dict[str, dict[str, Array]]

_ROUNDING = 1e-12  # a standard deviation below this share of a feature's size is no scatter
_LEAST_SCALE = 1e-3  # of the widest feature with the same unit, so that a quiet one is not magnified


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    outputs: Columns  # each (rows,) or (rows, steps); NaN at the steps of a history that were not measured
    conditions: Columns = field(default_factory=dict)  # each (rows,)
    noise: Mapping[str, float] = field(default_factory=dict)  # standard deviations, by output
    axes: Mapping[str, tuple[str, Array]] = field(default_factory=dict)  # what a history runs along: label, (steps,)
    reductions: Mapping[str, tuple[Reduction, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    linear: Collection[str] = ()  # histories whose noise cannot be simulated; see `Reducer.of`
    censoring: Columns = field(default_factory=dict)  # by output: 1 or -1 where the truth is above or below the value
    batches: Array | None = None  # each row's batch, numbered from 0
    readings_of: Array | None = None  # where rows are repeated readings: each row's specimen, numbered from 0
    doubts: tuple[tuple[str, str], ...] = ()  # what the file itself shows against a pass: a code and a clause each

    @property
    def specimens(self) -> int:
        return self.rows if self.readings_of is None else int(self.readings_of.max()) + 1

    @property
    def rows(self) -> int:
        return len(next(iter(self.outputs.values())))

    @property
    def histories(self) -> list[str]:
        return [name for name, values in self.outputs.items() if values.ndim == 2]

    @property
    def without_noise(self) -> list[str]:
        """The outputs whose measurement error is not given."""
        return [name for name in self.outputs if name not in self.noise]

    @cached_property
    def groups(self) -> tuple[dict[str, Array], Array]:
        """The distinct test conditions, as `(groups,)` columns, and the group of each specimen."""
        if not self.conditions:
            return {}, np.zeros(self.rows, int)
        distinct, members = np.unique(np.column_stack([*self.conditions.values()]), axis=0, return_inverse=True)
        return dict(zip(self.conditions, distinct.T, strict=True)), members.ravel()

    @property
    def group_count(self) -> int:
        return int(self.groups[1].max()) + 1

    @cached_property
    def reducer(self) -> Reducer:
        return Reducer.of(
            {name: _filled(values) for name, values in self.outputs.items()}, self.reductions, self.linear
        )

    @cached_property
    def features(self) -> Array:
        """`(features, rows)`. A feature that needs a step which was not measured is NaN."""
        return self.reducer(self.outputs)

    @cached_property
    def scales(self) -> Array:
        """Each feature's standard deviation over the specimens, or a small length in its units if it has none."""
        features = self.features
        if np.isnan(features).any():
            scales = np.ma.masked_invalid(features).std(axis=1, ddof=1).filled(0.0)
            features = np.nan_to_num(features)
        else:
            scales = features.std(axis=1, ddof=int(self.rows > 1))
        for rows in self.reducer.blocks:
            size = np.abs(features[rows]).max()
            widest = scales[rows].max() if scales[rows].max() > _ROUNDING * size else size or 1.0
            scales[rows] = np.maximum(scales[rows], _LEAST_SCALE * widest)
        return scales

    def axis(self, output: str) -> tuple[str, Array]:
        return self.axes.get(output, ("step", np.arange(self.outputs[output].shape[1], dtype=float)))

    def only(self, outputs: Collection[str]) -> "Dataset":
        return replace(
            self,
            outputs={name: values for name, values in self.outputs.items() if name in outputs},
            censoring={name: sides for name, sides in self.censoring.items() if name in outputs},
        )

    def take(self, rows: Array) -> "Dataset":
        """These rows, in this order. Batches and specimens are numbered afresh, so that none is empty."""

        def renumbered(codes: Array | None) -> Array | None:
            return None if codes is None else np.unique(codes[rows], return_inverse=True)[1]

        return replace(
            self,
            outputs={name: values[rows] for name, values in self.outputs.items()},
            conditions={name: values[rows] for name, values in self.conditions.items()},
            censoring={name: sides[rows] for name, sides in self.censoring.items() if sides[rows].any()},
            batches=renumbered(self.batches),
            readings_of=renumbered(self.readings_of),
        )

    def to_artifact(self) -> tuple[dict[str, Any], Tables]:
        """The table `observed` has the outputs and conditions, `features` their reduction, `axis.OUTPUT` an axis."""
        record = {
            "name": self.name,
            "specimens": self.specimens,
            "outputs": list(self.outputs),
            "conditions": list(self.conditions),
            "noise": dict(self.noise),
            "axes": {name: label for name, (label, _) in self.axes.items()},
            "reductions": {name: [{r.name: asdict(r)} for r in listed] for name, listed in self.reductions.items()},
            "notes": list(self.notes),
            "doubts": [list(doubt) for doubt in self.doubts],
        }
        tables = {
            "observed": {**self.outputs, **self.conditions},
            "features": dict(zip(self.reducer.labels, self.features, strict=True)),
            **{f"axis.{name}": {"axis": values} for name, (_, values) in self.axes.items()},
        }
        structure = {"batch": self.batches, "specimen": self.readings_of}
        if given := {name: codes for name, codes in structure.items() if codes is not None}:
            tables["structure"] = given
        if self.censoring:
            tables["censoring"] = dict(self.censoring)
        return record, tables

    @classmethod
    def from_artifact(cls, record: Mapping[str, Any], tables: Mapping[str, Columns]) -> "Dataset":
        observed = {name: np.array(values, float) for name, values in tables["observed"].items()}
        structure = {name: np.array(codes, int) for name, codes in tables.get("structure", {}).items()}
        return cls(
            record["name"],
            {name: observed[name] for name in record["outputs"]},
            {name: observed[name] for name in record["conditions"]},
            record["noise"],
            {name: (label, tables[f"axis.{name}"]["axis"]) for name, label in record["axes"].items()},
            {name: tuple(map(_reduction, listed)) for name, listed in record["reductions"].items()},
            tuple(record["notes"]),
            censoring={name: np.array(sides, int) for name, sides in tables.get("censoring", {}).items()},
            batches=structure.get("batch"),
            readings_of=structure.get("specimen"),
            doubts=tuple((code, text) for code, text in record.get("doubts", ())),
        )


def _filled(values: Array) -> Array:
    """Each gap takes the mean of its step. This only chooses principal directions and reference phases."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    return np.where(gaps, np.nansum(values, axis=0) / np.maximum((~gaps).sum(axis=0), 1), values)


def _reduction(record: Mapping[str, Any]) -> Reduction:
    ((name, settings),) = record.items()
    return REDUCTIONS[name](**settings)
