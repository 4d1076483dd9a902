"""The study's variables, sorted into constants, unknowns, design variables and random variables."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from nprcore.distributions.families import PARAMETERS, make_family
from nprcore.distributions.joint import Joint, Known, Parameter, RandomVariable, Unknown
from nprcore.errors import InputError, suggest
from nprcore.formula.formula import Formula
from nprcore.study.schema import StudySpec
from nprcore.study.variable_schema import UNKNOWN, Distribution, OpenDistribution, Staircase
from nprcore.study.yamlfile import Document

Keys = Sequence[str | int]
Range = tuple[float, float]
FROM_THE_DATA = (math.nan, math.nan)


@contextmanager
def blaming(document: Document, *keys: str | int) -> Iterator[None]:
    """Give this place in the study to any `InputError` that names no file of its own."""
    try:
        yield
    except InputError as error:
        if error.file:
            raise
        own = [int(step) if step.isdigit() else step for step in error.place.split(".") if step]
        raise document.error(keys or own, error.problem, error.hint) from None


def require_defined(names: Iterable[str], known: Iterable[str], what: str = "defined") -> None:
    known = list(known)
    for name in sorted(set(names) - set(known)):
        raise InputError(f"'{name}' is not {what}", hint=suggest(name, known))


def require_name(name: str) -> None:
    if not name.isidentifier() or name == "pi":
        raise InputError(
            f"'{name}' cannot be the name of a variable or an output",
            hint="Use letters, digits and underscores, starting with a letter, and not `pi`.",
        )


@dataclass
class Variables:
    constants: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, Range] = field(default_factory=dict)  # of the unknowns
    designs: dict[str, Range] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)
    joint: Joint = Joint()
    open: dict[str, list[str]] = field(default_factory=dict)  # each variable's parameters that are declared `unknown`

    @classmethod
    def declared(cls, spec: StudySpec, document: Document) -> "Variables":
        self = cls()
        random, formulas = [], list[tuple[Keys, Parameter]]()
        for name, variable in spec.variables.items():
            with blaming(document, "variables", name):
                require_name(name)
                if variable.value is not None:
                    self.constants[name] = variable.value
                elif variable.design:
                    self.designs[name] = variable.design
                    self.start[name] = sum(variable.design) / 2 if variable.start is None else variable.start
                elif variable.interval:
                    self.ranges[name] = variable.interval
                elif variable.kinds:
                    kind = variable.kinds[0]
                    random.append(self._random(name, kind, getattr(variable, kind), spec.variables))
                    formulas += [(("variables", name, random[-1].kind, k), p) for k, p in random[-1].parameters.items()]
                elif not any(name in block.variables for block in spec.sets.values()):
                    raise InputError("says nothing of its value", hint="Give a number, an interval or a distribution.")
        self.joint = Joint(tuple(random))
        self._enter_sets(spec, document)
        self._correlate(spec, document)
        formulas += [(("correlations", i, "rho"), rho) for i, (_, _, rho) in enumerate(self.joint.correlations)]
        for keys, parameter in formulas:
            with blaming(document, *keys):
                require_defined(parameter.names, [*self.fixed, *self.ranges], "a constant, unknown or design variable")
        return self

    @property
    def fixed(self) -> dict[str, float]:
        return self.constants | self.start

    @property
    def names(self) -> list[str]:
        return [*self.fixed, *self.ranges, *self.joint.names]

    def _parameter(self, name: str, value: float | Range | str) -> Parameter:
        if isinstance(value, tuple):
            self.ranges[name] = value
            return Unknown(name)
        return Formula(value) if isinstance(value, str) else Known(value)

    def _random(self, name: str, kind: str, spec: Distribution, declared: Collection[str]) -> RandomVariable:
        values = {parameter: getattr(spec, parameter) for parameter in PARAMETERS[kind]}
        options = {}
        if isinstance(spec, Staircase):
            options = {"bins": spec.bins, "cost": spec.cost}
            widest = {"mean": spec.support, "variance": (0.0, (spec.support[1] - spec.support[0]) ** 2 / 4)}
            values |= {moment: limits for moment, limits in widest.items() if values[moment] is None}
        for spread in {"std", "variance"} & set(values):
            if not isinstance(values[spread], str) and np.min(values[spread]) < 0:
                raise InputError(f"`{spread}` cannot be negative", hint="Start it at 0 or above.")
        if open_ := [parameter for parameter, value in values.items() if value == UNKNOWN and UNKNOWN not in declared]:
            if not isinstance(spec, OpenDistribution):
                raise InputError(
                    f"a {kind}'s `{open_[0]}` cannot be `unknown`", hint="Give it a range, such as [1, 2]."
                )
            self.open[name] = open_
            values |= dict.fromkeys(open_, FROM_THE_DATA)
        parameters = {p: self._parameter(f"{name}.{p}", value) for p, value in values.items()}
        return RandomVariable(name, kind, make_family(kind, spec.support, **options), parameters)

    def _correlate(self, spec: StudySpec, document: Document) -> None:
        names, pairs = self.joint.names, list[tuple[int, int, Parameter]]()
        for k, correlation in enumerate(spec.correlations):
            with blaming(document, "correlations", k):
                require_defined(correlation.between, names, "a random variable (unknowns are tied in `sets`)")
                i, j = map(names.index, correlation.between)
                if i == j or any({i, j} == {a, b} for a, b, _ in pairs):
                    raise InputError("this pair is one variable, or is given twice", hint="Give each pair once.")
                if not isinstance(correlation.rho, str) and np.max(np.abs(correlation.rho)) > 1:
                    raise InputError("`rho` is not a correlation", hint="Keep it between -1 and 1.")
                pairs.append((i, j, self._parameter(f"rho.{names[i]}.{names[j]}", correlation.rho)))
        self.joint = Joint(self.joint.variables, tuple(pairs))

    def _enter_sets(self, spec: StudySpec, document: Document) -> None:
        ranged = {f"rho.{'.'.join(c.between)}" for c in spec.correlations if isinstance(c.rho, tuple)}
        placed: set[str] = set()
        for label, block in spec.sets.items():
            with blaming(document, "sets", label, "variables"):
                for name in block.variables:
                    if name in placed:
                        raise InputError(f"'{name}' is listed twice", hint="Put each unknown in one set, once.")
                    placed.add(name)
                    if name in self.fixed or name in self.joint.names:
                        raise InputError(f"'{name}' is not an unknown", hint="Declare it with `interval`.")
                    if name not in self.ranges and name not in ranged:
                        if "." in name or not (block.samples or block.matrix):
                            require_defined([name], self.ranges, "declared, and no samples give its range")
                        require_name(name)
                        self.ranges[name] = FROM_THE_DATA
