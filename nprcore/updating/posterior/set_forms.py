"""The ways in which a posterior becomes the updated set."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.joint import RandomVariable
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet
from nprcore.updating.posterior.credible_set import Admissible, alpha_cut, marginals, modes, posterior_set
from nprcore.updating.samplers.base import Posterior

_POINT = 1e-9  # the half-width of a set of one point, as a share of the prior's range


@dataclass(frozen=True)
class SetRequest:
    posterior: Posterior
    prior: UncertaintySet
    admissible: Admissible
    level: float  # the share of the posterior that an ellipsoid holds
    alpha: float  # the height of an alpha-cut, as a share of the peak
    untouched: Collection[str] = ()  # unknowns that keep their ranges, though others of their block are updated
    variables: Sequence[RandomVariable] = ()


@dataclass(frozen=True)
class SetForm:
    build: Callable[[SetRequest], UncertaintySet]
    one_point: bool = False


def _ellipsoids(request: SetRequest) -> UncertaintySet:
    values, prior = request.posterior.values, request.prior
    return posterior_set(values, prior, request.level, request.admissible, request.untouched, request.variables)


def _alpha_cut(request: SetRequest) -> UncertaintySet:
    lower, upper = alpha_cut(request.posterior.values, request.alpha).T
    return _box(request, lower, upper)


def _most_probable(request: SetRequest) -> UncertaintySet:
    values, prior = request.posterior.values, request.prior
    point = np.array([marginal.most_probable for marginal in marginals(values)])
    if len(modes(values)) > 1 or not (request.admissible(point[None]) & prior.contains(point[None])).all():
        point = values[request.posterior.log_likelihood.argmax()]  # the marginal peaks need not belong together
    return _box(request, point, point)


def _box(request: SetRequest, lower: Array, upper: Array) -> UncertaintySet:
    prior = request.prior
    lower, upper = np.where([name in request.untouched for name in prior.names], prior.bounds.T, [lower, upper])
    least = _POINT * np.ptp(prior.bounds, axis=1)
    return UncertaintySet(
        (Block(prior.names, (Piece.box(lower - least, upper + least),)),), prior.blocks + prior.within
    )


SET_FORMS = {
    "ellipsoid": SetForm(_ellipsoids),
    "alpha-cut": SetForm(_alpha_cut),
    "most-probable": SetForm(_most_probable, one_point=True),
}
