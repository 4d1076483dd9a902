"""The uniform and beta families. The upper half of each is measured from the upper end, where it is small."""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Parameters, Parametric, Support, columns, rescale
from nprcore.distributions.tails import by_tail, score


@dataclass(frozen=True)
class Uniform(Parametric):
    names = ("lower", "upper")

    @property
    def requirement(self) -> str:
        return "Both ends must be finite, and lower must not exceed upper."

    def limits(self, parameters: Parameters) -> tuple[Array, Array]:
        lower, upper = columns(parameters, self.names)
        return lower[:, 0], upper[:, 0]

    def spread(self, parameters: Parameters) -> Array:
        lower, upper = self.limits(parameters)
        return upper - lower

    def typical(self, parameters: Parameters) -> Array:
        lower, upper = self.limits(parameters)
        return (lower + upper) / 2

    def _valid(self, *values: Array) -> Array:
        return values[0] <= values[1]

    def _quantile(self, z: Array, *values: Array) -> Array:
        from scipy.special import ndtr

        lower, upper = values
        top = z > 0
        tail = ndtr(-np.abs(z))
        x = np.where(top, -tail, tail) * (upper - lower)
        x += np.where(top, upper, lower)
        return x

    def _score(self, x: Array, *values: Array) -> Array:
        lower, upper = values
        return score(np.maximum(x - lower, 0) / (upper - lower), np.maximum(upper - x, 0) / (upper - lower))

    def _log_density(self, x: Array, *values: Array) -> Array:
        return 0 * x - np.log(values[1] - values[0])

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        lower, upper = values
        return rescale(rng.random(n), upper - lower, lower)


def _beta_quantile(a: Array, b: Array, probability: Array) -> Array:
    """The standard beta quantile. SciPy's gives up very far out, where the first term of the series serves."""
    from scipy.special import betaincinv, betaln

    x = betaincinv(a, b, probability)
    lost = np.isnan(x)
    a, b = a[lost], b[lost]
    x[lost] = np.exp((np.log(probability[lost] * a) + betaln(a, b)) / a)
    return x


@dataclass(frozen=True)
class Beta(Parametric):
    support: Support = (0.0, 1.0)

    names = ("a", "b")

    @property
    def requirement(self) -> str:
        return "Both a and b must be positive."

    @property
    def _width(self) -> float:
        return self.support[1] - self.support[0]

    def limits(self, parameters: Parameters) -> Support:
        return self.support

    def spread(self, parameters: Parameters) -> Array:
        return np.full(len(parameters["a"]), self._width)

    @np.errstate(all="ignore")
    def typical(self, parameters: Parameters) -> Array:
        a, b = columns(parameters, self.names)
        return self.support[0] + self._width * (a / (a + b))[:, 0]

    def _valid(self, *values: Array) -> Array:
        return (values[0] > 0) & (values[1] > 0)

    def _from_ends(self, x: Array) -> tuple[Array, Array]:
        lower, upper = self.support
        return np.clip((x - lower) / self._width, 0, 1), np.clip((upper - x) / self._width, 0, 1)

    def _quantile(self, z: Array, *values: Array) -> Array:
        from scipy.special import betainccinv

        def from_end(a: Array, b: Array, tail: Array, near: float, far: float) -> Array:
            share = _beta_quantile(a, b, tail)
            x = near + (far - near) * share
            crowded = share > 0.999  # even this tail lies against the other end, so measure from there
            x[crowded] = far + (near - far) * betainccinv(b[crowded], a[crowded], tail[crowded])
            return x

        lower, upper = self.support
        return by_tail(
            z,
            lambda a, b, tail: from_end(a, b, tail, lower, upper),
            lambda a, b, tail: from_end(b, a, tail, upper, lower),
            *values,
        )

    def _score(self, x: Array, *values: Array) -> Array:
        from scipy.special import betainc, betaincc

        rise, fall = self._from_ends(x)
        top = fall < rise
        a, b = np.where(top, values[1], values[0]), np.where(top, values[0], values[1])
        share = np.minimum(rise, fall)
        z = score(betainc(a, b, share), betaincc(a, b, share))
        return np.where(top, -z, z)

    def _log_density(self, x: Array, *values: Array) -> Array:
        from scipy.special import betaln, xlogy

        a, b = values
        rise, fall = self._from_ends(x)
        return xlogy(a - 1, rise) + xlogy(b - 1, fall) - (betaln(a, b) + np.log(self._width))

    def _draw(self, rng: np.random.Generator, n: int, *values: Array) -> Array:
        return rescale(rng.beta(values[0].item(), values[1].item(), n), self._width, self.support[0])
