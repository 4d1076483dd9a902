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

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.study.update_schema import Feature

LONGEST_WHOLE = 64
WINDOWS, LINEAR_WINDOWS = 32, 256


@dataclass(frozen=True, eq=False)
class Part:
    """Features of one output: `function` takes `(m,)` or `(m, steps)` to `(len(kinds) * count, m)`."""

    output: str
    kinds: tuple[str, ...]
    count: int
    function: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Reducer:
    parts: tuple[Part, ...]

    @classmethod
    def of(
        cls, observed: Columns, reductions: Mapping[str, Sequence[Feature]], linear: Collection[str] = ()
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


def _parts(name: str, observed: Array, features: Sequence[Feature], linear: bool) -> Iterator[Part]:
    if observed.ndim == 1:
        yield Part(name, ("",), 1, np.atleast_2d)
        return
    specimens, steps = observed.shape
    if not features and steps <= LONGEST_WHOLE:
        yield Part(name, ("step",), steps, np.transpose)
    elif not features and linear:
        windows = min(LINEAR_WINDOWS, steps)
        yield Part(name, ("mean",), windows, partial(_window_means, windows))
    elif not features:
        windows = min(WINDOWS, steps // 4)
        yield Part(name, ("mean", "spread"), windows, partial(_window_moments, windows))
    for feature in features:
        if feature.rms:
            windows = min(feature.rms.windows, steps)
            yield Part(name, ("rms",), windows, partial(_window_rms, windows))
        if feature.fourier:
            count = min(feature.fourier.frequencies, steps // 2 + 1)
            spectra = _spectra(count, observed)
            reference = np.unwrap(np.angle(np.exp(1j * np.angle(spectra)).mean(axis=1)))
            kinds = ("amplitude", "phase") if feature.fourier.phase else ("amplitude",)
            yield Part(name, kinds, count, partial(_fourier, reference, feature.fourier.phase))
        if feature.pca:
            centred = observed - observed.mean(axis=0) if specimens > 1 else observed
            count = min(feature.pca.components, steps, max(specimens - 1, 1))
            directions = np.linalg.svd(centred, full_matrices=False)[2][:count]
            directions *= np.sign(directions[range(count), np.abs(directions).argmax(axis=1)])[:, None]
            yield Part(name, ("component",), count, partial(_components, directions))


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
