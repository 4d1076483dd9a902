"""The keys of one variable, and of a correlation between two."""

from typing import Any, Literal, Self

from pydantic import model_validator

from nprcore.study.fields import Count, Interval, Number, ParameterValue, Section, Support, Text, key

_HOW = "A number, a range (which makes it an unknown) or a formula of non-random variables."
_OPEN = "Or `unknown`, for tests to settle with no range; `normal: unknown` says so of every parameter."

UNKNOWN = "unknown"


class Distribution(Section):
    support: Support | None = key("Truncates the distribution. A beta or a staircase lies on it.", None)


class OpenDistribution(Distribution):
    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, value: Any) -> Any:
        """The word `unknown` alone stands for every parameter."""
        if isinstance(value, str) and value != UNKNOWN:
            raise ValueError(f"found '{value:.60}'. Write the parameters, as in {{mean: 5}}, or the word `{UNKNOWN}`")
        return dict.fromkeys(cls.model_fields.keys() - {"support"}, UNKNOWN) if isinstance(value, str) else value

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        return {"anyOf": [{"enum": [UNKNOWN]}, handler(schema)]}


class MeanAndStd(OpenDistribution):
    mean: ParameterValue = key(f"The variable's own mean. {_HOW} {_OPEN}")
    std: ParameterValue = key("Its standard deviation, likewise.")


class Uniform(Distribution):
    lower: ParameterValue = key(_HOW)
    upper: ParameterValue = key(_HOW)


class Exponential(OpenDistribution):
    mean: ParameterValue = key(f"{_HOW} {_OPEN}")


class Beta(Distribution):
    a: ParameterValue = key(_HOW)
    b: ParameterValue = key(_HOW)


class Staircase(Distribution):
    support: Interval = key("The least and greatest possible value.")
    mean: ParameterValue | None = key("By default, anywhere on the support.", None)
    variance: ParameterValue | None = key("By default, any that the support allows.", None)
    skewness: ParameterValue = key("By default, between -3 and 3.", (-3.0, 3.0))
    kurtosis: ParameterValue = key("3 for a normal variable. By default, between 1 and 15.", (1.0, 15.0))
    bins: Count = key("The number of steps.", 50, ge=5, le=1000)
    cost: Literal["least-squares", "max-entropy"] = key("Which density with these moments.", "least-squares")


class Variable(Section):
    value: Number | None = key("A constant. `NAME: 5` says the same.", None)
    interval: Interval | None = key("An unknown between two bounds.", None)
    design: Interval | None = key("A design variable between two bounds.", None)
    start: Number | None = key("A design variable's value before any search. By default, the middle.", None)
    normal: MeanAndStd | None = key("A random variable.", None)
    lognormal: MeanAndStd | None = key("A random variable.", None)
    gumbel: MeanAndStd | None = key("A random variable: the distribution of maxima.", None)
    gumbel_min: MeanAndStd | None = key(
        "A random variable: that of minima, as of the logarithm of a Weibull life.", None
    )
    weibull: MeanAndStd | None = key("A random variable.", None)
    gamma: MeanAndStd | None = key("A random variable.", None)
    uniform: Uniform | None = key("A random variable.", None)
    exponential: Exponential | None = key("A random variable.", None)
    beta: Beta | None = key("A random variable.", None)
    staircase: Staircase | None = key("A random variable of no set family, known by four moments.", None)
    unit: Text | None = key("A label. Nothing is converted, and a table in another unit is refused.", None)

    @model_validator(mode="before")
    @classmethod
    def _not_bare(cls, value: Any) -> Any:
        if isinstance(value, list):
            raise ValueError(f"a list is not a variable. For an unknown, write {{interval: {value!r:.60}}}")
        if isinstance(value, str):
            raise ValueError(
                f"'{value:.60}' is not a number. Write it with a decimal point and no unit, "
                "or move a formula to `model.expressions`"
            )
        return value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.kinds) > 1:
            raise ValueError(f"a variable is of one kind. Keep one of {' and '.join(self.kinds)}")
        if self.start is not None and self.design is None:
            raise ValueError("`start` belongs to a design variable. Add `design: [lower, upper]`")
        if self.start is not None and self.design and not self.design[0] <= self.start <= self.design[1]:
            raise ValueError(f"the start {self.start:g} is outside {list(self.design)}. Move it inside")
        return self

    @property
    def kinds(self) -> list[str]:
        return [name for name, value in self if value is not None and name not in ("start", "unit")]


class Correlation(Section):
    between: tuple[str, str] = key("Two random variables.")
    rho: ParameterValue = key("The copula's coefficient. A range makes the unknown `rho.A.B`.")
