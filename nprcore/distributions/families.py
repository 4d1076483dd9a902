"""The families of distributions that a study can name."""

import math
from typing import Any

from nprcore.distributions.base import Family, Parametric, Support
from nprcore.distributions.bounded import Beta, Uniform
from nprcore.distributions.extreme_value import Exponential, Gumbel, GumbelMinima, Weibull
from nprcore.distributions.gamma import Gamma
from nprcore.distributions.normal import Lognormal, Normal
from nprcore.distributions.staircase import Staircase
from nprcore.distributions.truncated import Truncated
from nprcore.errors import InputError, suggest

__all__ = ["PARAMETERS", "Family", "make_family"]

_TRUNCATABLE: dict[str, type[Parametric]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "gumbel": Gumbel,
    "gumbel_min": GumbelMinima,
    "weibull": Weibull,
    "gamma": Gamma,
    "uniform": Uniform,
    "exponential": Exponential,
}
_ON_A_SUPPORT: dict[str, type[Beta | Staircase]] = {"beta": Beta, "staircase": Staircase}
_OPTIONS = {"staircase": ("bins", "cost")}

PARAMETERS: dict[str, tuple[str, ...]] = {
    **{name: family.names for name, family in _TRUNCATABLE.items()},
    **{name: family.names for name, family in _ON_A_SUPPORT.items()},
}


def make_family(name: str, support: Support | None = None, **options: Any) -> Family:
    """The named family. A beta or a staircase lies on `support`; any other is truncated to it."""
    if name not in PARAMETERS:
        raise InputError(f"there is no distribution '{name}'", hint=suggest(name, PARAMETERS))
    known = _OPTIONS.get(name, ())
    for option in options:
        if option not in known:
            raise InputError(f"the {name} distribution has no option '{option}'", hint=suggest(option, known))
    if support is None:
        if name == "staircase":
            raise InputError("a staircase needs a support", hint="Add `support: [lower, upper]`.")
        return Beta() if name == "beta" else _TRUNCATABLE[name]()

    lower, upper = map(float, support)
    if not lower < upper:
        raise InputError(f"the support [{lower:g}, {upper:g}] is empty", hint="Give the lower end first.")
    if name in _TRUNCATABLE:
        parent = _TRUNCATABLE[name]()
        return parent if math.isinf(lower) and math.isinf(upper) else Truncated(parent, (lower, upper))
    if math.isinf(upper - lower):
        raise InputError(f"a {name} distribution needs a finite support", hint="Give a number for each end.")
    return _ON_A_SUPPORT[name]((lower, upper), **options)
