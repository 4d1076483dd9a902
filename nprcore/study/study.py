"""A study: its file read, its names resolved, and everything checked that needs no run of the model."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from nprcore import input_limits
from nprcore.arrays import Array
from nprcore.errors import InputError, suggest
from nprcore.formula.formula import Formula, Requirement
from nprcore.models.base import Model
from nprcore.models.evaluation.evaluator import Shapes
from nprcore.models.expressions import ExpressionModel
from nprcore.models.problem import Problem
from nprcore.sets.checks import check_samples
from nprcore.sets.fit import given_ellipsoid
from nprcore.study import coherence
from nprcore.study.open_ranges import open_ranges
from nprcore.study.schema import StudySpec, Target
from nprcore.study.validation import as_written, validate
from nprcore.study.variables import Variables, blaming, require_defined, require_name
from nprcore.study.yamlfile import Document, read_document
from nprcore.tables import Table, read_columns


@dataclass(frozen=True)
class Study:
    name: str
    folder: Path
    document: Document
    spec: StudySpec
    variables: Variables
    problem: Problem  # at the start design

    @classmethod
    def load(
        cls,
        source: str | os.PathLike[str] | Mapping[str, Any],
        *,
        seed: int | None = None,
        data: Mapping[str, str] | None = None,
        results: Sequence[Path] = (),
        awaiting_data: bool = False,
    ) -> "Study":
        """From a file, a folder holding `study.yaml`, or a mapping, whose paths are relative to the working folder.

        `data` replaces files, by the names of `data_files`. `results` are folders that are no part of the model.
        A study that is `awaiting_data` reads no observations, and so can be named and listed but not run.
        """
        if isinstance(source, Mapping):
            document, folder, stem = Document(as_written(source), "study"), Path.cwd(), "study"
        else:
            path = Path(source) / "study.yaml" if Path(source).is_dir() else Path(source)
            document, folder = read_document(path), path.absolute().parent
            stem = folder.resolve().name if path.stem == "study" else path.stem
        spec = _with_data(validate(document), data or {})
        if seed is not None:
            spec = spec.model_copy(update={"seed": seed})
        variables = Variables.declared(spec, document)
        requirements = {}
        for name, text in spec.requirements.items():
            with blaming(document, "requirements", name):
                requirements[name] = Requirement(text)
        model = _model(spec, document, folder, variables.names, results)
        if not awaiting_data:
            open_ranges(spec, document, variables, model, partial(_resolve, folder))
        problem = Problem(model, variables.fixed, tuple(variables.ranges), variables.joint, requirements)
        study = cls(spec.name or stem, folder, document, spec, variables, problem)
        coherence.check_sections(document, spec, variables)
        if not (awaiting_data and variables.open):
            coherence.check_distributions(document, variables, study.spans)
        coherence.check_declared_outputs(document, spec, variables, requirements)
        return study

    def check_names(self, shapes: Shapes) -> None:
        """Check every formula against the model's outputs, once a trial run has shown their `shapes`."""
        coherence.check_names(self.document, self.spec, self.variables, self.problem.requirements, shapes)

    def blaming(self, *keys: str | int) -> AbstractContextManager[None]:
        return blaming(self.document, *keys)

    def resolve(self, pattern: str) -> str:
        """A path, glob or URL of the study as one that holds from any working folder."""
        return _resolve(self.folder, pattern)

    def relative(self, text: str) -> str:
        """A message with its paths as the study writes them, so that it holds wherever the study's folder is."""
        return text.replace(f"{self.folder}{os.sep}", "")

    @property
    def data_files(self) -> dict[str, list[str]]:
        """The patterns that each source of data reads: `sets.NAME`, and each round of observations by its name."""
        files = {f"sets.{name}": [block.samples.file] for name, block in self.spec.sets.items() if block.samples}
        files |= {round_.name: round_.files() for round_ in self.spec.observations}
        return {name: [self.resolve(pattern) for pattern in patterns] for name, patterns in files.items()}

    @property
    def digest(self) -> str:
        """A hash of what the file says, whatever its comments and layout."""
        return hashlib.sha256(json.dumps(self.document.data, default=lambda live: "function").encode()).hexdigest()

    @property
    def units(self) -> dict[str, str]:
        return {name: variable.unit for name, variable in self.spec.variables.items() if variable.unit}

    @property
    def target(self) -> Target | None:
        return self.spec.target or (None if self.problem.joint.variables else Target.model_validate({"index": 1}))

    def intervals(self, names: Sequence[str]) -> Array:
        return np.array([self.variables.ranges[name] for name in names]).reshape(-1, 2)

    @cached_property
    def samples(self) -> dict[str, Table]:
        """Each set's table, checked against its intervals and its shape."""
        tables = {}
        for name, block in self.spec.sets.items():
            with self.blaming("sets", name):
                points, places = None, None
                if block.samples:
                    source = block.samples.source(self.resolve)
                    table = tables[name] = read_columns(source, block.variables, units=self.units)
                    if len(table.columns[block.variables[0]]) > input_limits.SET_SAMPLES:
                        problem = f"the table has more than the limit of {input_limits.SET_SAMPLES:,} samples"
                        raise InputError(problem, hint="Keep a random part of them.")
                    points, places = np.column_stack([table.columns[v] for v in block.variables]), table.places
                if block.matrix is None:
                    intervals = self.intervals(block.variables)
                    check_samples(
                        block.variables, intervals, points, block.chosen_shape, block.given_correlation, places
                    )
        return tables

    @cached_property
    def spans(self) -> dict[str, tuple[float, float]]:
        """Each unknown's range: declared, or else that of its samples or its given ellipsoid."""
        spans = dict(self.variables.ranges)
        for name, block in self.spec.sets.items():
            if block.matrix is not None:
                with self.blaming("sets", name):
                    bounds = given_ellipsoid(
                        block.variables, np.array(block.centre), np.array(block.matrix)
                    ).block.bounds
                spans.update(zip(block.variables, map(tuple, bounds), strict=True))
            for variable in block.variables:
                if np.isnan(spans[variable][0]):
                    column = self.samples[name].columns[variable]
                    spans[variable] = (column.min(), column.max())
        return spans


def _resolve(folder: Path, pattern: str) -> str:
    return pattern if "://" in pattern else str(folder / Path(pattern.replace("\\", "/")).expanduser())


def _with_data(spec: StudySpec, data: Mapping[str, str]) -> StudySpec:
    sets, rounds = dict(spec.sets), {round_.name: round_ for round_ in spec.observations}
    for name, file in data.items():
        block = sets.get(name.removeprefix("sets.")) if name.startswith("sets.") else None
        if block and block.samples:
            samples = block.samples.model_copy(update={"file": file})
            sets[name.removeprefix("sets.")] = block.model_copy(update={"samples": samples})
        elif name in rounds:
            rounds[name] = rounds[name].model_copy(update={"file": file})
        else:
            known = [*rounds, *(f"sets.{label}" for label, block in sets.items() if block.samples)]
            raise InputError(f"the study reads no data called '{name}'", hint=suggest(name, known))
    return spec.model_copy(update={"sets": sets, "observations": list(rounds.values())}) if data else spec


def _model(spec: StudySpec, document: Document, folder: Path, names: list[str], results: Sequence[Path]) -> Model:
    model = spec.model
    if model and model.command:
        from nprcore.models.command.model import CommandModel

        with blaming(document):
            return CommandModel.load(model.command.settings(), folder, variables=names, exclude=results)
    if model and model.python is not None:
        from nprcore.models.python import PythonModel

        with blaming(document):
            if callable(model.python):
                return PythonModel.from_callable(model.python, variables=names, vectorized=model.vectorized)
            return PythonModel.load(
                model.python, folder, variables=names, vectorized=model.vectorized, files=model.files, exclude=results
            )
    formulas: dict[str, Formula] = {}
    for name, text in ((model and model.expressions) or {}).items():
        with blaming(document, "model", "expressions", name):
            require_name(name)
            if name in names:
                raise InputError(f"'{name}' is already a variable", hint="Give the output another name.")
            formula = Formula(text)
            require_defined(formula.names, [*names, *formulas])
            formulas[name] = formula
    return ExpressionModel(formulas)
