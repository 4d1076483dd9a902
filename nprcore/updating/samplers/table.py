"""The samplers, by name. The study's schema imports this table, so their modules import heavy libraries late."""

from collections.abc import Callable
from dataclasses import dataclass

from nprcore.parallel import Seed
from nprcore.updating.samplers import bus, bus_kriging, importance, tmcmc
from nprcore.updating.samplers.base import LogLikelihood, Posterior, Prior, SamplerOptions


@dataclass(frozen=True)
class Sampler:
    sample: Callable[[Prior, LogLikelihood, Seed, SamplerOptions], Posterior]
    planned_evaluations: Callable[[int, int | None], int]  # a guess, from the unknowns and the particles asked for


SAMPLERS = {
    "tmcmc": Sampler(tmcmc.tmcmc, tmcmc.planned_evaluations),
    "bus": Sampler(bus.bus, bus.planned_evaluations),
    "bus-kriging": Sampler(bus_kriging.bus_kriging, bus_kriging.planned_evaluations),
    "importance": Sampler(importance.importance_sampling, importance.planned_evaluations),
}

DEFAULT_SAMPLER, ONE_MODE_SAMPLER = "tmcmc", "importance"
