"""Which columns explain the scatter of a response, after what the study declares has been allowed for.

This is forward selection by F tests in a linear model. Rows lie in specimens and specimens in batches, so a column is
tested in the stratum in which it varies, as in a split-plot design: one that describes batches, on the batches' means.
The F test trusts the tails of a normal distribution. So a positive response first takes the Box-Cox power that suits
it, and the test must also hold without the one unit that helps it most.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from nprcore.analysis.laboratory.column_kinds import Column
from nprcore.arrays import Array

# A column matters if it explains this share of the variance, as two equal groups 0.84 standard deviations apart do;
# or if a group of a few units lies this many standard deviations from the rest.
MATERIAL_SHARE = 0.15
_MATERIAL_SHIFT, _FEWEST_SHIFTED = 2.5, 3

_POWERS = (1.0, 0.0, 0.5, 2.0, -1.0)
_MOST_DEGREE, _ROWS_PER_TERM = 5, 5  # of the polynomial in a condition that has too many values for a mean at each
_FEWEST_RESIDUALS = 3  # degrees of freedom
_PAIRS_SHARE = 0.25  # of the significance level, for two columns that show only together
_MOST_PAIRED_GROUPS, _MOST_PAIRED_COLUMNS = 12, 12  # the cost of the pairs grows with the square of both
_MOSTLY = 0.9  # of a column's variation; a few mislabelled rows do not move it to a finer stratum
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Design:
    """What the study declares, with an entry for each row."""

    conditions: Sequence[Array] = ()
    batches: Array | None = None
    specimens: Array | None = None


@dataclass(frozen=True)
class _Effect:
    headers: tuple[str, ...]  # of one column, or of two that were tested together
    terms: Array  # (rows, k)
    share: float = 0.0  # of the variance that was left, adjusted for the degrees of freedom
    p_value: float = 1.0  # stays 1 if the effect is too small to matter


def explaining(response: Array, design: Design, columns: Sequence[Column], level: float) -> dict[str, float]:
    """The share that each such column explains. If none has an effect, the chance of naming one is below `level`."""
    if not columns or np.ptp(response) == 0:
        return {}
    allowed, cells = _condition_terms(design.conditions, len(response))
    batches = np.zeros(len(response), int) if design.batches is None else design.batches
    response, cells = _transformed(response, np.column_stack([allowed, _indicators(batches)])), _crossed(cells, batches)
    found: dict[str, float] = {}
    left = {column.header: column for column in columns}
    while left:
        model = _LinearModel(response, design, allowed)
        singles = [model.effect((header,), terms) for header, column in left.items() for terms in _terms(column)]
        if cells.any():  # a label may mean something else in each group so far, as the numbers of specimens do
            within = _LinearModel(response, design, np.column_stack([allowed, _indicators(cells)]))
            grouped = {header: column.groups for header, column in left.items() if column.groups is not None}
            singles += [within.effect((h,), _indicators(_crossed(cells, groups))) for h, groups in grouped.items()]
        effects = _significant(singles, level * (1 - _PAIRS_SHARE))
        effects = effects or _significant([model.effect(*pair) for pair in _pairs(left)], level * _PAIRS_SHARE)
        if not effects:
            break
        effects.sort(key=lambda effect: (effect.p_value, -effect.share))
        for effect in effects:
            found = dict.fromkeys(effect.headers, effect.share) | found
        allowed = np.column_stack([allowed, effects[0].terms])
        for groups in [left.pop(header).groups for header in effects[0].headers]:
            cells = cells if groups is None else _crossed(cells, groups)
    return {column.header: found[column.header] for column in columns if column.header in found}


def _significant(effects: Sequence[_Effect], level: float) -> list[_Effect]:
    """By Bonferroni's rule."""
    return [effect for effect in effects if effect.p_value * len(effects) < level]


class _Stratum:
    """The means of some units, less the mean of their parent and what the terms `allowed` explain."""

    def __init__(self, response: Array, allowed: Array, units: Array, parents: Array) -> None:
        self.units, self.parents = units, parents[np.unique(units, return_index=True)[1]]
        self.basis = _basis(self.contrasts(allowed))
        self.residuals = _left_by(self.basis, self.contrasts(response[:, None])[:, 0])
        self.degrees_of_freedom = len(self.parents) - (int(self.parents.max()) + 1) - self.basis.shape[1]
        self.leverage = 1 / np.bincount(self.parents)[self.parents] + (self.basis**2).sum(axis=1)

    def contrasts(self, terms: Array) -> Array:
        means = _means(terms, self.units)
        return means - _means(means, self.parents)[self.parents]

    def holds(self, terms: Array) -> bool:
        """Whether the terms are nearly constant in each unit."""
        return bool(_means(terms, self.units)[self.units].var(axis=0).sum() > _MOSTLY * terms.var(axis=0).sum())


class _LinearModel:
    def __init__(self, response: Array, design: Design, allowed: Array) -> None:
        nesting = [units for units in (design.batches, design.specimens) if units is not None]
        levels = [np.zeros(len(response), int), *nesting, np.arange(len(response))]
        self.strata = [_Stratum(response, allowed, units, parents) for parents, units in pairwise(levels)]
        # Readings along a specimen's curve stray from the mean curve together, so their own scatter is no yardstick.
        on_curves = design.specimens is not None and any(_varies_in(c, design.specimens) for c in design.conditions)
        self.least_scatter = float(np.var(_left_by(_basis(allowed), response))) if on_curves else 0.0

    def effect(self, headers: tuple[str, ...], terms: Array) -> _Effect:
        stratum = next((own for own in self.strata[:-1] if own.holds(terms)), self.strata[-1])
        basis = _basis(_left_by(stratum.basis, stratum.contrasts(terms)))
        added, left = basis.shape[1], stratum.degrees_of_freedom - basis.shape[1]
        if not added or left < _FEWEST_RESIDUALS or np.abs(stratum.residuals).max() < _ROUNDING:
            return _Effect(headers, terms)
        rest = _left_by(basis, stratum.residuals)
        before, after = float(stratum.residuals @ stratum.residuals) / (added + left), float(rest @ rest) / left
        yardstick = max(before, self.least_scatter if stratum is self.strata[-1] else 0.0)
        share = (before - after) / yardstick
        far = (stratum.residuals - rest) ** 2 > _MATERIAL_SHIFT**2 * yardstick * (1 - share)
        if share < MATERIAL_SHARE and far.sum() < _FEWEST_SHIFTED:
            return _Effect(headers, terms, share)
        p_value = _p_value(stratum.residuals, rest, stratum.leverage, (basis**2).sum(axis=1), added, left)
        return _Effect(headers, terms, share, p_value)


def _p_value(before: Array, after: Array, leverage: Array, added_leverage: Array, added: int, left: int) -> float:
    """Of the F test, without the unit whose loss weakens it most. `before` and `after` are residuals."""
    from scipy.special import fdtrc

    def without_each(residuals: Array, leverage: Array) -> Array:
        free = 1 - leverage
        return residuals @ residuals - np.where(free > _ROUNDING, residuals**2 / np.maximum(free, _ROUNDING), 0.0)

    total, rest = without_each(before, leverage), without_each(after, leverage + added_leverage)
    ratios = np.maximum(total - rest, 0) / added / (np.maximum(rest, _ROUNDING * (before @ before)) / (left - 1))
    return float(fdtrc(added, left - 1, ratios.min()))


def _terms(column: Column) -> Iterator[Array]:
    if column.groups is not None:
        yield _indicators(column.groups)
    if column.trend is not None and np.nanstd(column.trend) > 0:
        yield np.nan_to_num((column.trend - np.nanmean(column.trend)) / np.nanstd(column.trend))[:, None]


def _pairs(columns: Mapping[str, Column]) -> Iterator[tuple[tuple[str, str], Array]]:
    few = {h: c.groups for h, c in columns.items() if c.groups is not None and c.groups.max() < _MOST_PAIRED_GROUPS}
    for first, second in combinations(list(few)[:_MOST_PAIRED_COLUMNS], 2):
        yield (first, second), _indicators(_crossed(few[first], few[second]))


def _crossed(first: Array, second: Array) -> Array:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _indicators(groups: Array) -> Array:
    """A term for each group of two or more. A label on one row alone could only mark an outlier."""
    return (groups[:, None] == np.flatnonzero(np.bincount(groups) > 1)).astype(float)


def _condition_terms(conditions: Sequence[Array], rows: int) -> tuple[Array, Array]:
    """A mean for each combination of conditions, and each row's combination. If those hardly repeat, polynomials."""
    cells = np.zeros(rows, int)
    for values in conditions:
        cells = _crossed(cells, np.unique(values, return_inverse=True)[1])
    if 2 * (cells.max() + 1) <= rows:
        return np.eye(cells.max() + 1)[cells], cells
    degree = int(np.clip(rows // (_ROWS_PER_TERM * max(len(conditions), 1)), 1, _MOST_DEGREE))
    scaled = [np.log(values) if values.min() > 0 else values for values in conditions if np.ptp(values)]
    scaled = [(values - values.mean()) / values.std() for values in scaled]
    products = [first * second for first, second in combinations(scaled, 2)] if degree > 1 else []
    powers = [values**power for values in scaled for power in range(1, degree + 1)]
    return np.column_stack([np.ones(rows), *powers, *products]), np.zeros(rows, int)


def _transformed(response: Array, terms: Array) -> Array:
    """The Box-Cox transform that the terms fit best, scaled to unit variance."""
    forms = [response]
    if response.min() > 0:
        logs = np.log(response) - np.log(response).mean()
        with np.errstate(over="ignore"):
            forms = [np.expm1(power * logs) / power if power else logs for power in _POWERS]
        forms = [form for form in forms if _ROUNDING < np.abs(form).max() < 1 / _ROUNDING**2] or [response]
    basis = _basis(terms)
    best = min(forms, key=lambda form: float(np.var(_left_by(basis, form))))
    return (best - best.mean()) / best.std()


def _basis(terms: Array) -> Array:
    """Orthonormal columns with the same span. The terms are of order one."""
    squares, directions = np.linalg.eigh(terms.T @ terms)
    kept = squares > _ROUNDING * max(squares.max(initial=0.0), 1.0)
    return terms @ (directions[:, kept] / np.sqrt(squares[kept]))


def _left_by(basis: Array, values: Array) -> Array:
    return values - basis @ (basis.T @ values)


def _means(terms: Array, units: Array) -> Array:
    counts = np.bincount(units)
    sums = np.add.reduceat(terms[np.argsort(units, kind="stable")], np.cumsum(counts) - counts, axis=0)
    return sums / counts[:, None]


def _varies_in(values: Array, units: Array) -> bool:
    return bool((values != values[np.unique(units, return_index=True)[1]][units]).any())
