"""Component functions (RS-HDMR, thesis eq. 1.49 and 4.24): a function of many variables as a sum of functions of few.

Each first-order component is a Legendre series in one variable, and each second-order one the product of two
variables. All are fitted together by least squares, on variables scaled to [-1, 1].
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from nprcore.arrays import Array

Pairs = Sequence[tuple[int, int]]

_RANK_CUTOFF = (
    1e-9  # relatively smaller singular values are dropped, as where a variable is constant or repeats another
)


def basis(x: Array, degree: int, pairs: Pairs = ()) -> Array:
    """`(n, d)` to `(n, d * degree + pairs)`, with no constant. Each variable's terms are adjacent."""
    first = legendre.legvander(x, degree)[..., 1:].reshape(len(x), -1)
    return np.column_stack([first, *(x[:, i] * x[:, j] for i, j in pairs)])


@dataclass(frozen=True)
class Components:
    """The fitted components of c functions that share their variables."""

    constant: Array  # (c,)
    coefficients: Array  # (terms, c)
    degree: int  # of the first-order components
    pairs: Pairs = ()  # the variables of each second-order one

    @classmethod
    def fit(cls, x: Array, values: Array, degree: int, pairs: Pairs = ()) -> "Components":
        """To `values` `(n, c)` at the points `x` `(n, d)`."""
        terms = basis(x, degree, pairs)
        coefficients = np.linalg.lstsq(terms - terms.mean(axis=0), values - values.mean(axis=0), rcond=_RANK_CUTOFF)[0]
        return cls(values.mean(axis=0) - terms.mean(axis=0) @ coefficients, coefficients, degree, pairs)

    def __call__(self, x: Array) -> Array:
        return self.constant + basis(x, self.degree, self.pairs) @ self.coefficients

    def first_order(self, variable: int, along: Array) -> Array:
        """One variable's component at the `(n,)` values `along`: `(n, c)`."""
        return basis(along[:, None], self.degree) @ self.coefficients[variable * self.degree :][: self.degree]

    def variances(self, x: Array) -> Array:
        """Over the points `x`, of each first-order component and then each second-order one: `(d + pairs, c)`."""
        first = [self.first_order(i, column).var(axis=0) for i, column in enumerate(x.T)]
        weights = self.coefficients[x.shape[1] * self.degree :]
        second = [np.var(x[:, i] * x[:, j]) * weight**2 for (i, j), weight in zip(self.pairs, weights, strict=True)]
        return np.array([*first, *second])
