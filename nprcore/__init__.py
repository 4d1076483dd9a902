"""Structural reliability from few test results.

The names in `__all__` take arrays, plain functions and SciPy's frozen distributions, and need no study. Each is
imported when it is first used, so `import nprcore` costs nothing. The subpackages are internal, except `tables`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nprcore.library.index import reliability_index, safe_fraction
    from nprcore.library.kriging import Kriging
    from nprcore.library.probability import failure_probability, probability_bounds
    from nprcore.library.sets import fit_set
    from nprcore.library.updating import bus, tmcmc

__all__ = [
    "Kriging",
    "bus",
    "failure_probability",
    "fit_set",
    "probability_bounds",
    "reliability_index",
    "safe_fraction",
    "tmcmc",
]

_MODULES = {
    "Kriging": "kriging",
    "bus": "updating",
    "failure_probability": "probability",
    "fit_set": "sets",
    "probability_bounds": "probability",
    "reliability_index": "index",
    "safe_fraction": "index",
    "tmcmc": "updating",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'nprcore' has no attribute '{name}'")
    return getattr(import_module(f"nprcore.library.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
