"""Kriging of an array of results, with no study."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from nprcore.arrays import Array
from nprcore.parallel import Seed
from nprcore.surrogates.gaussian_process import TRENDS, GaussianProcess


class Kriging:
    """A surrogate of a function, fitted to its values `y` at the points `x`, that also estimates its own error.

    This is universal Kriging: a polynomial trend plus a Gaussian process. The kernel (Gaussian or Matérn 5/2), a
    correlation length for each input and the level of noise are chosen by restricted maximum likelihood. Exact values
    are interpolated closely and noisy ones are smoothed. Units do not matter. Fitting takes time as the cube of the
    number of points.

    Args:
        x: The training points, `(n, d)`; or `(n,)` for a function of one input. At least two are needed.
        y: The function's value at each, `(n,)`.
        trend: "constant", "linear" or "quadratic". Far from the training points, the prediction returns to the trend.
            Its degree is lowered if there are too few points for it; the repr shows the trend that was used.
        seed: For the random starts of the likelihood's search. The same data and seed give the same surrogate.

    Raises:
        TypeError: If `x` or `y` is not made of real numbers, or `seed` is not an integer.
        ValueError: If a value is not finite, the shapes do not match, the trend is unknown or the seed is negative.

    Example:
        >>> x = np.linspace(0, 6, 12)
        >>> surrogate = Kriging(x, np.sin(x))
        >>> mean, std = surrogate.predict([1.0, 2.5])
        >>> mean.round(2)
        array([0.84, 0.6 ])
    """

    _process: GaussianProcess

    def __init__(self, x: ArrayLike, y: ArrayLike, *, trend: str = "constant", seed: int = 1) -> None:
        points, values = _finite(x, "x"), _finite(y, "y")
        if points.ndim not in (1, 2) or 0 in points.shape[1:]:
            raise ValueError(f"x must have shape (n, d), or (n,) for one input, not {points.shape}")
        if values.shape != (len(points),):
            raise ValueError(f"y must have one value for each point of x: shape ({len(points)},), not {values.shape}")
        if len(points) < 2:
            raise ValueError(f"Kriging needs at least 2 points, and x has {len(points)}")
        if not isinstance(trend, str) or trend not in TRENDS:
            raise ValueError(f"trend must be one of {', '.join(map(repr, TRENDS))}, not {trend!r}")
        if not isinstance(seed, numbers.Integral):
            raise TypeError(f"seed must be an integer, not {seed!r}")
        if seed < 0:
            raise ValueError(f"seed must not be negative, and is {seed}")
        rng = Seed(int(seed)).rng()
        self._process = GaussianProcess.fit(points.reshape(len(points), -1), values, rng=rng, trend=trend)

    def predict(self, x: ArrayLike) -> tuple[Array, Array]:
        """The mean and the standard deviation of the prediction.

        The standard deviation is the uncertainty about the function itself. It leaves out any noise in `y`.

        Args:
            x: Points `(m, d)`, or one point `(d,)`. For a function of one input: `(m, 1)`, `(m,)` or a number.

        Returns:
            Two arrays `(m,)`; or two numbers, for one point `(d,)` of several inputs or for a number.

        Raises:
            TypeError: If `x` is not made of real numbers.
            ValueError: If `x` is not finite, or has the wrong number of inputs.
        """
        points, rows = self._points(x)
        mean, std = self._process.predict(points)
        return mean[rows], std[rows]

    def __call__(self, x: ArrayLike) -> Array:
        """The mean alone, as `predict` gives it. This is faster, and lets the surrogate stand in for the function."""
        points, rows = self._points(x)
        return self._process.mean(points)[rows]

    def leave_one_out(self) -> tuple[Array, Array]:
        """Cross-validation: each training value as predicted from all the others, with no new run of the function.

        The kernel and its parameters stay as fitted to all the points, so the errors are somewhat optimistic.

        Returns:
            The mean and the standard deviation, each `(n,)`. Here the standard deviation includes the noise, so
            `(y - mean) / std` is about standard normal if the surrogate judges its own error well.
        """
        errors, std = self._process.leave_one_out()
        return self._process.y - errors, std

    def __repr__(self) -> str:
        n, d = self._process.x.shape
        return f"Kriging(points={n}, inputs={d}, trend={TRENDS[self._process.transform.degree]!r})"

    def _points(self, x: ArrayLike) -> tuple[Array, int | slice]:
        """`x` as `(m, d)`, and the index that gives results the shape that the caller expects."""
        points, d = _finite(x, "x"), self._process.x.shape[1]
        one_point = () if d == 1 else (d,)
        if points.shape == one_point:
            return points.reshape(1, d), 0
        if points.shape[1:] in (one_point, (d,)) and points.ndim:
            return points.reshape(-1, d), slice(None)
        expected = "1 input, so x must have shape (m,) or (m, 1)"
        if d > 1:
            expected = f"{d} inputs, so x must have shape (m, {d}) or ({d},)"
        raise ValueError(f"This Kriging was fitted to {expected}, not {points.shape}")


def _finite(given: ArrayLike, name: str) -> Array:
    try:
        if np.iscomplexobj(given):
            raise TypeError("it is complex")
        array: Array = np.ma.asarray(given, float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    if not (finite := np.isfinite(array)).all():
        first = tuple(np.argwhere(~finite)[0])
        place = f"{name}[{', '.join(map(str, first))}]" if first else "it"
        raise ValueError(f"{name} must be finite, but {place} is {array[first]}")
    return np.asarray(array)
