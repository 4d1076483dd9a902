"""The keys of a study file, and what each may hold."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from nprcore import input_limits
from nprcore.arrays import Array
from nprcore.sets.shapes import ELLIPSOID, SHAPE_NAMES, default_shape, has_clusters
from nprcore.study.command_schema import CommandSpec
from nprcore.study.fields import Count, Number, Positive, Section, TableFile, Text, key, shorthand
from nprcore.study.update_schema import Observations, Update
from nprcore.study.variable_schema import Correlation, Variable
from nprcore.study.verify_methods import VERIFY_METHODS

Shape = Literal[*SHAPE_NAMES]  # type: ignore[valid-type]

if TYPE_CHECKING:
    VerifyMethodName = str
else:
    VerifyMethodName = Literal[tuple(VERIFY_METHODS)]


class SetSpec(Section):
    variables: list[str] = key(
        "The unknowns in the set. One not declared takes its range from the samples.", min_length=1
    )
    samples: Annotated[TableFile | None, shorthand(str, "file", TableFile | None)] = key(
        "A table with a column for each variable and a row for each specimen.", None
    )
    shape: Shape | None = key("By default `auto` with samples, `ellipsoid` with a matrix, else `box`.", None)
    correlation: Literal["scc", "ccc"] | list[list[Number]] | None = key(
        "`scc` (the default with samples), `ccc` or a matrix. With no samples, the identity.", None
    )
    clusters: Count | None = key("The number of clusters. By default it is chosen by BIC.", None)
    centre: list[Number] | None = key("With `matrix`: the centre c of a given ellipsoid.", None)
    matrix: list[list[Number]] | None = key("With `centre`: M in (x - c)' M (x - c) <= 1.", None)
    fuzzy: tuple[Positive, Positive] | None = key("The set's scale at membership 1 and at membership 0.", None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.centre is None) != (self.matrix is None):
            raise ValueError("`centre` and `matrix` go together. Give both")
        if self.matrix is not None and (self.shape not in (None, ELLIPSOID) or self.correlation is not None):
            raise ValueError("`centre` and `matrix` fix an ellipsoid. Remove `shape` and `correlation`")
        if self.clusters and not has_clusters(self.shape):
            raise ValueError("`clusters` counts the ellipsoids of one shape. Add `shape: clusters`")
        if self.fuzzy and self.fuzzy[0] > self.fuzzy[1]:
            raise ValueError("`fuzzy` is reversed. Give the smaller scale first")
        n = len(self.variables)
        for name, rows in (("correlation", self.correlation), ("matrix", self.matrix)):
            if isinstance(rows, list) and [len(row) for row in rows] != [n] * n:
                raise ValueError(f"`{name}` does not match the {n} variables. Give {n} rows of {n} numbers")
        if self.centre is not None and len(self.centre) != n:
            raise ValueError(f"`centre` does not match the {n} variables. Give {n} numbers")
        return self

    @property
    def given_correlation(self) -> str | Array | None:
        """`correlation`, with a matrix as an array."""
        return np.array(self.correlation) if isinstance(self.correlation, list) else self.correlation

    @property
    def chosen_shape(self) -> str:
        if self.shape or self.matrix is not None:
            return self.shape or ELLIPSOID
        return default_shape(has_samples=bool(self.samples), has_correlation=self.correlation is not None)


Formula = Annotated[Text, WithJsonSchema({"type": ["string", "number"]})]


class ModelSpec(Section):
    expressions: dict[str, Formula] | None = key("Outputs as formulas; each may use those before it.", None)
    python: Annotated[Any, WithJsonSchema({"type": "string"})] = key("`FILE.py:FUNCTION`.", None)
    command: CommandSpec | None = key("A program that is run once per point.", None)
    vectorized: bool = key("Whether the Python function takes arrays. If not, it is called per point.", True)
    files: list[Text] = key("Further files that the Python function reads. Globs are allowed.", [])

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(kind is not None for kind in (self.expressions, self.python, self.command)) != 1:
            raise ValueError("a model is of one kind. Give exactly one of `expressions`, `python` and `command`")
        if self.python is None and (extra := self.model_fields_set & {"vectorized", "files"}):
            raise ValueError(f"`{min(extra)}` belongs to a Python model. Remove it, or move it under `command`")
        if not (self.python is None or isinstance(self.python, str) or callable(self.python)):
            raise ValueError("`python` names a function. Write it like model.py:simulate")
        return self


class Target(Section):
    failure_probability: Number | None = key("The most that each requirement's upper bound may be.", None, gt=0, lt=1)
    index: Number | None = key("The least reliability index. 1 is the default with unknowns only.", None, ge=0)

    @model_validator(mode="after")
    def _one(self) -> Self:
        if (self.failure_probability is None) == (self.index is None):
            raise ValueError("a target is one number. Give either `failure_probability` or `index`")
        return self


class Verify(Section):
    method: VerifyMethodName = key("How a failure probability or safe fraction is estimated.", "auto")
    samples: Count | None = key(
        "Points per estimate, or per level of `subset`. By default, as many as `precision` needs.",
        None,
        le=input_limits.MONTE_CARLO_SAMPLES,
    )
    precision: Positive = key("The relative standard error at which sampling stops.", 0.02, lt=1)
    budget: Count | None = key(
        "The model calls to plan for. The default depends on the kind of model and question.", None, ge=100
    )
    variant: Literal["hybrid", "local", "global"] = key("Where `niss` draws its one sample.", "hybrid")
    order: Literal[1, 2] = key("The highest order of component functions.", 2)
    reach: Positive = key("How far the index is searched for, in units of the set.", 100.0, ge=1)


class Design(Section):
    minimize: Formula = key("A cost formula, subject to the target; or `failure_probability`.")
    constraints: list[Text] = key("Comparisons that the design must meet, such as `h <= 3*b`.", [])
    search: Literal["moving", "widening"] = key("A moving region, or the thesis's widening one.", "moving")
    iterations: Count = key("The most regions to try.", 40, le=1000)


class Pinch(Section):
    slices: Count = key("The number of parts into which each unknown's range is cut.", 10, ge=2, le=50)


class Surrogate(Section):
    method: Literal["kriging"] = key("The kind of surrogate.", "kriging")
    budget: Count = key("The most runs of the real model in one stage, the final check included.", 200, ge=30, le=5000)
    batch: Count = key("Points added at a time. Make it at least the number of workers.", 4)
    learning: Literal["u", "expected-feasibility", "variance"] = key("Where points are added.", "u")
    tolerance: Positive = key("The relative error of the surrogate's answer at which learning stops.", 0.02)


class Limits(Section):
    model_calls: Count | None = key("A cap on the model calls behind the results, over all stages.", None)
    failed_share: Number = key("The run stops when more than this share of model runs fail.", 0.25, ge=0, le=1)


def _switch(value: Any) -> Any:
    return {} if value is True else None if value is False else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [{"file": value} if isinstance(value, str) else value]


class StudySpec(Section):
    name: Text | None = key("The study's name. By default, that of its file.", None)
    description: str | None = key("A sentence or two for the report.", None)
    seed: int = key("The same study and seed give the same numbers.", 1, ge=0, strict=True)
    variables: dict[str, Annotated[Variable, shorthand(float, "value", Variable)]] = key(
        "Constants, unknowns, random variables and design variables.", {}, max_length=input_limits.VARIABLES
    )
    correlations: list[Correlation] = key("A Gaussian copula between random variables.", [])
    sets: dict[str, SetSpec] = key("Unknowns that vary together. Those in no set are independent intervals.", {})
    model: ModelSpec | None = key("What computes outputs from variables.", None)
    requirements: dict[str, Text] = key("Comparisons. The structure fails where one does not hold.", {})
    target: Target | None = key("What the verdict is judged against.", None)
    observations: Annotated[
        list[Observations], BeforeValidator(_listed, json_schema_input_type=Observations | list[Observations] | str)
    ] = key("Test results: one table, or a list of named rounds.", [])
    update: Annotated[Update | None, shorthand(list, "steps", Update | None)] = key(
        "A list of steps, or these keys. By default the steps are chosen.", None
    )
    pinch: Annotated[Pinch | None, BeforeValidator(_switch, json_schema_input_type=bool | Pinch)] = key(
        "`true` ranks the unknowns by what measuring them could gain.", None
    )
    design: Design | None = key("Search the design variables.", None)
    verify: Verify = Field(default_factory=Verify, description="How the requirements are verified.")
    surrogate: Annotated[Surrogate | None, shorthand(str, "method", Surrogate | None)] = key(
        "`kriging` stands in for a costly model in design and verification.", None
    )
    limits: Limits = Field(default_factory=Limits, description="When to stop.")
