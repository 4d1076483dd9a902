"""Bayesian updating of a log-likelihood function, with no study."""

import numbers
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nprcore.arrays import Array
from nprcore.parallel import Seed
from nprcore.updating.samplers import bus as subset_simulation
from nprcore.updating.samplers import tmcmc as tempering
from nprcore.updating.samplers.base import LogLikelihood, Posterior, Prior, SamplerOptions, Trouble
from nprcore.updating.samplers.population import NeverEvaluated, ZeroLikelihood


@dataclass(frozen=True, eq=False)
class PosteriorSample:
    """What `tmcmc` and `bus` return.

    Attributes:
        samples: For each parameter, its equally weighted posterior samples `(particles,)`. Rows belong together.
        log_evidence: The natural logarithm of the likelihood's mean over the prior.
        log_evidence_error: The standard error of that estimate.
        model_calls: The number of points at which the log-likelihood was evaluated.
        failed_calls: How many of those gave NaN or `+inf`. Such points are left out of the posterior and add nothing
            to the evidence.
        converged: False if the chains mixed poorly, collapsed or stalled, or if more than 1 % of the calls near the
            posterior failed.
    """

    samples: Mapping[str, Array] = field(repr=False)
    log_evidence: float
    log_evidence_error: float
    model_calls: int
    failed_calls: int
    converged: bool


def tmcmc(
    log_likelihood: Callable[..., ArrayLike],
    prior: Mapping[str, Any],
    *,
    particles: int | None = None,
    seed: int = 1,
    vectorized: bool = True,
) -> PosteriorSample:
    """Sample a posterior and estimate its evidence by transitional Markov chain Monte Carlo (Ching and Chen, 2007).

    A population of particles passes from the prior to the posterior as the likelihood's exponent rises from 0 to 1.
    Separate modes keep their weights, and there is nothing to tune.

    Args:
        log_likelihood: A deterministic function that takes each parameter by keyword, as an array `(n,)`, and returns
            `(n,)` natural logarithms. `-inf` rules a point out. NaN says that the model could not be run there.
        prior: For each parameter's name, a frozen SciPy distribution such as `scipy.stats.norm(200, 20)`. The
            parameters are independent under the prior.
        particles: The number of posterior samples. By default 600, or 60 for each parameter if that is more.
        seed: The same arguments and seed give the same result.
        vectorized: If false, the function is called for one point at a time, with numbers, and returns a number.

    Raises:
        TypeError: If an argument is of the wrong kind, or the function does not return real numbers.
        ValueError: If a distribution is invalid, the particles are too few, the function returns the wrong shape, or
            no point is found with a finite log-likelihood. An error that the function raises is passed on.

    Warns:
        RuntimeWarning: If any call gave NaN or `+inf`, or the sampler did not converge.

    Example:
        >>> from scipy import stats
        >>> tests = np.array([[205.0], [198.0], [211.0]])
        >>> result = tmcmc(lambda E: stats.norm.logpdf(tests, E, 5).sum(axis=0), {"E": stats.norm(200, 20)})
        >>> bool(204 < result.samples["E"].mean() < 205), result.converged
        (True, True)
    """
    return _sample(tempering.tmcmc, log_likelihood, prior, particles, seed, vectorized)


def bus(
    log_likelihood: Callable[..., ArrayLike],
    prior: Mapping[str, Any],
    *,
    particles: int | None = None,
    seed: int = 1,
    vectorized: bool = True,
) -> PosteriorSample:
    """Sample a posterior and estimate its evidence by Bayesian updating with structural reliability methods (BUS).

    Acceptance in rejection sampling is treated as a rare event, and reached by subset simulation. The likelihood's
    maximum need not be known.

    The arguments, the result, the errors and the warnings are those of `tmcmc`, except that there are 1,000 particles
    by default, or 60 for each parameter if that is more.
    """
    return _sample(subset_simulation.bus, log_likelihood, prior, particles, seed, vectorized)


def _sample(
    sampler: Callable[[Prior, LogLikelihood, Seed, SamplerOptions], Posterior],
    function: Callable[..., ArrayLike],
    distributions: Mapping[str, Any],
    particles: int | None,
    seed: int,
    vectorized: bool,
) -> PosteriorSample:
    if not callable(function):
        raise TypeError(f"log_likelihood must be a function, not {type(function).__name__}")
    prior = _IndependentPrior.checked(distributions)
    options = SamplerOptions(particles=None if particles is None else _whole(particles, "particles"))
    log_likelihood = _by_keyword(function, prior.names, vectorized)
    try:
        posterior = sampler(prior, log_likelihood, Seed(_whole(seed, "seed")), options)
    except NeverEvaluated:
        raise ValueError("log_likelihood gave NaN or +inf at every point drawn from the prior") from None
    except ZeroLikelihood:
        raise ValueError(
            "log_likelihood was not finite at any point drawn from the prior. Check that the prior covers the data, "
            "and add up logarithms in place of taking the logarithm of a product"
        ) from None

    flags, calls = {flag.trouble: flag.numbers for flag in posterior.flags}, posterior.evaluations
    if failed := int(flags.pop(Trouble.NOT_EVALUATED, {}).get("failures", 0)):
        message = (
            f"log_likelihood gave NaN or +inf at {failed:,} of {calls:,} points ({posterior.unevaluated:.1%} of those "
            "near the posterior), which are left out. Return -inf for points that are meant to be ruled out"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    if flags:
        troubles = ", ".join(trouble.replace("_", " ") for trouble in flags)
        message = f"the sampler did not converge ({troubles}). Use more particles, and a deterministic log_likelihood"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    samples = dict(zip(prior.names, posterior.values.T.copy(), strict=True))
    evidence, error = float(posterior.log_evidence), float(posterior.evidence_error)
    return PosteriorSample(samples, evidence, error, calls, failed, bool(posterior.converged))


def _whole(value: int, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < 0:
        raise ValueError(f"{name} must not be negative, and is {value}")
    return int(value)


def _by_keyword(function: Callable[..., ArrayLike], names: tuple[str, ...], vectorized: bool) -> LogLikelihood:
    def call(arguments: Any, shape: tuple[int, ...]) -> Array:
        try:
            returned = function(**dict(zip(names, arguments, strict=True)))
        except (TypeError, ValueError) as error:
            if vectorized:
                error.add_note("log_likelihood was given arrays. If it takes one point, pass vectorized=False.")
            raise
        logs = np.asarray(returned)
        if logs.dtype.kind not in "fiu":
            raise TypeError(f"log_likelihood must return real numbers, not {returned!r:.60}")
        if logs.shape != shape:
            wanted = f"one value for each point, shape {shape}," if vectorized else "one number"
            hint = ". If it takes one point at a time, pass vectorized=False" if vectorized and not logs.ndim else ""
            raise ValueError(f"log_likelihood must return {wanted} but returned shape {logs.shape}{hint}")
        return logs

    def log_likelihood(values: Array) -> Array:
        if vectorized:
            return call(values.T.copy(), (len(values),))
        return np.array([call(point, ()) for point in values.tolist()])

    return log_likelihood


@dataclass(frozen=True, eq=False)
class _IndependentPrior:
    """A `Prior` that takes each standard normal coordinate through one distribution's quantile function."""

    names: tuple[str, ...]
    distributions: tuple[Any, ...]

    @classmethod
    def checked(cls, prior: Mapping[str, Any]) -> "_IndependentPrior":
        from scipy.stats import rv_continuous, rv_discrete

        if not isinstance(prior, Mapping):
            raise TypeError(f"prior must map names to SciPy distributions, and is of type {type(prior).__name__}")
        if not prior:
            raise ValueError("prior must name at least one parameter")
        for name, distribution in prior.items():
            if not isinstance(name, str):
                raise TypeError(f"the names in prior must be strings, not {name!r}")
            if not isinstance(getattr(distribution, "dist", None), rv_continuous | rv_discrete):
                raise TypeError(
                    f"prior[{name!r}] must be a frozen SciPy distribution of one variable, such as "
                    f"scipy.stats.norm(0, 1), and is of type {type(distribution).__name__}"
                )
            with np.errstate(all="ignore"):
                median = distribution.ppf(0.5)
            if np.ndim(median):
                raise ValueError(f"prior[{name!r}] has arrays as parameters. Give each element a name of its own")
            if not np.isfinite(median):
                raise ValueError(f"prior[{name!r}] has invalid parameters, such as a scale that is not positive")
        return cls(tuple(prior), tuple(prior.values()))

    @property
    def dimension(self) -> int:
        return len(self.names)

    def locate(self, z: Array) -> tuple[Array, Array]:
        """Each tail is found from its own side, since a probability near one has lost its digits."""
        from scipy.special import ndtr

        tails, values = ndtr(-np.abs(z)), np.empty(z.shape)
        for k, distribution in enumerate(self.distributions):
            upper = z[:, k] > 0
            values[upper, k] = distribution.isf(tails[upper, k])
            values[~upper, k] = distribution.ppf(tails[~upper, k])
        return values, (np.isfinite(values) & (tails > 0)).all(axis=1)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((n, self.dimension))

    def log_admissible_share(self, rng: np.random.Generator) -> tuple[float, float]:
        return 0.0, 0.0
