"""From outputs to features. The same reduction is applied to observed and to simulated outputs.

A scalar output is its own feature. A history gives its root mean square in windows (thesis eq. 2.6), its lowest Fourier
amplitudes and unwrapped phases (eq. 4.3 to 4.5), or its principal components. By default a short history is kept whole,
and a long one gives the mean and the standard deviation in each window, which unlike the RMS keep the sign.

The thesis unwraps each history's phases along frequency, so that one jump near π moves all later phases by 2π. Here
that is done once, for the specimens' mean direction, and every phase takes the branch nearest to that reference.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from nprcore.arrays import Array, Columns

# The default features. These numbers were chosen by trial.
_LONGEST_WHOLE = 64  # steps of a history that is compared as it is
_WINDOWS, _LINEAR_WINDOWS = 32, 256
_SHORTEST_WINDOW = 4  # steps behind a standard deviation


@dataclass(frozen=True, eq=False)
class Part:
    """Features of one output: `function` takes `(m,)` or `(m, steps)` to `(len(kinds) * count, m)`."""

    output: str
    kinds: tuple[str, ...]
    count: int
    function: Callable[[Array], Array]


@dataclass(frozen=True)
class WindowRms:
    name: ClassVar[str] = "rms"
    windows: int

    def fit(self, output: str, observed: Array) -> Part:
        windows = min(self.windows, observed.shape[1])
        return Part(output, ("rms",), windows, partial(_window_rms, windows))


@dataclass(frozen=True)
class FourierSpectrum:
    name: ClassVar[str] = "fourier"
    frequencies: int
    phase: bool

    def fit(self, output: str, observed: Array) -> Part:
        count = min(self.frequencies, observed.shape[1] // 2 + 1)
        reference = np.unwrap(np.angle(np.exp(1j * np.angle(_spectra(count, observed))).mean(axis=1)))
        kinds = ("amplitude", "phase") if self.phase else ("amplitude",)
        return Part(output, kinds, count, partial(_fourier, reference, self.phase))


@dataclass(frozen=True)
class PrincipalComponents:
    name: ClassVar[str] = "pca"
    components: int

    def fit(self, output: str, observed: Array) -> Part:
        specimens, steps = observed.shape
        centred = observed - observed.mean(axis=0) if specimens > 1 else observed
        count = min(self.components, steps, max(specimens - 1, 1))
        directions = np.linalg.svd(centred, full_matrices=False)[2][:count]
        directions *= np.sign(directions[range(count), np.abs(directions).argmax(axis=1)])[:, None]
        return Part(output, ("component",), count, partial(_components, directions))


Reduction = WindowRms | FourierSpectrum | PrincipalComponents
"""Settings whose `fit` takes an output's name and its observed histories `(specimens, steps)`."""

REDUCTIONS: dict[str, type[Reduction]] = {kind.name: kind for kind in (WindowRms, FourierSpectrum, PrincipalComponents)}


@dataclass(frozen=True, eq=False)
class Reducer:
    parts: tuple[Part, ...]

    @classmethod
    def of(
        cls, observed: Columns, reductions: Mapping[str, Sequence[Reduction]], linear: Collection[str] = ()
    ) -> "Reducer":
        """The default features of the outputs in `linear` are means alone, which noise does not bias."""
        return cls(
            tuple(
                p
                for name, values in observed.items()
                for p in _parts(name, values, reductions.get(name, ()), name in linear)
            )
        )

    @property
    def labels(self) -> list[str]:
        return [
            f"{part.output} ({kind} {index + 1})" if kind else part.output
            for part in self.parts
            for kind in part.kinds
            for index in range(part.count)
        ]

    @property
    def outputs(self) -> list[str]:
        """The output behind each feature."""
        return [part.output for part in self.parts for _ in range(len(part.kinds) * part.count)]

    @property
    def blocks(self) -> list[slice]:
        """The runs of features that share a unit."""
        ends = np.cumsum([0, *(part.count for part in self.parts for _ in part.kinds)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def __call__(self, outputs: Columns) -> Array:
        """`(features, m)`."""
        rows = [part.function(outputs[part.output]) for part in self.parts]
        return rows[0] if len(rows) == 1 else np.concatenate(rows)


def _parts(name: str, observed: Array, reductions: Sequence[Reduction], linear: bool) -> Iterator[Part]:
    if observed.ndim == 1:
        yield Part(name, ("",), 1, np.atleast_2d)
        return
    steps = observed.shape[1]
    if not reductions and steps <= _LONGEST_WHOLE:
        yield Part(name, ("step",), steps, np.transpose)
    elif not reductions and linear:
        windows = min(_LINEAR_WINDOWS, steps)
        yield Part(name, ("mean",), windows, partial(_window_means, windows))
    elif not reductions:
        windows = min(_WINDOWS, steps // _SHORTEST_WINDOW)
        yield Part(name, ("mean", "spread"), windows, partial(_window_moments, windows))
    for reduction in reductions:
        yield reduction.fit(name, observed)


def _window_moments(windows: int, histories: Array) -> Array:
    from nprcore.features.windows import window_moments

    return window_moments(np.ascontiguousarray(histories, float), windows).T


def _window_means(windows: int, histories: Array) -> Array:
    return _window_moments(windows, histories)[:windows]


def _window_rms(windows: int, histories: Array) -> Array:
    moments = _window_moments(windows, histories)
    return np.sqrt(moments[:windows] ** 2 + moments[windows:] ** 2)


def _spectra(count: int, histories: Array) -> Array:
    return np.fft.rfft(histories, axis=1)[:, :count].T / histories.shape[1]


def _fourier(reference: Array, phase: bool, histories: Array) -> Array:
    spectra = _spectra(len(reference), histories)
    if not phase:
        return np.abs(spectra)
    turned = (np.angle(spectra) - reference[:, None] + math.pi) % math.tau - math.pi
    return np.vstack([np.abs(spectra), reference[:, None] + turned])


def _components(directions: Array, histories: Array) -> Array:
    return directions @ histories.T
