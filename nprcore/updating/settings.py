"""How one step of updating is done. The names are keys of the tables of methods, distances, kernels and samplers."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class UpdateStep:
    """A step whose posterior is sampled. What is None is chosen to suit the data, or does not apply."""

    method: str
    data: str  # the name of the observations
    sampler: str
    particles: int | None = None
    simulations: int | None = None  # model runs behind each likelihood
    distance: str | None = None
    kernel: str | None = None
    epsilon: float | None = None  # the kernel's width
    bins: int | None = None
    tentative: bool = False  # of an exact step: whether simulation takes over if the model turns out not to allow it
