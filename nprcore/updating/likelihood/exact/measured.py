"""Random variables whose value in each specimen is known: as a column, or by inverting the model once.

The likelihood is their density, and needs no run of the model.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions import copula
from nprcore.numerics.roots import crossings
from nprcore.updating.likelihood.exact.specimens import IMPOSSIBLE, Rig, Scores, Specimens

_FAR = (-2 * IMPOSSIBLE) ** 0.5  # the score of a value outside the support
_GRID, _REACH = 33, 6.0  # points at which the model is tabulated, and how far they reach in normal scores
_SLOPE_STEP = 0.02  # of the implied values' scatter: wide enough for a solver that prints five digits
_SAME = 1e-3  # of the readings' scatter: how well the implied values must reproduce them, whatever the other inputs


@dataclass(frozen=True, eq=False)
class Implied:
    variable: str
    output: str
    values: Array  # (n,)
    slopes: Array  # (n,), of the output against the variable


@dataclass(frozen=True, eq=False)
class MeasuredVariables:
    """A `Factor`. Only the last may be censored, since it is taken given the others."""

    implied: tuple[Implied, ...]
    approximate = False

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(own.output for own in self.implied)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(own.variable for own in self.implied)

    @np.errstate(all="ignore")
    def scores(self, rig: Rig, specimens: Specimens, cases: Array) -> list[Scores]:
        joint, shape = rig.problem.joint.marginal(self.variables), (len(cases), specimens.data.rows)
        fixed, layout = rig.fixed(cases, specimens.data.conditions, shape[1])
        scores, densities = [], []
        for variable, own in zip(joint.variables, self.implied, strict=True):
            x, parameters = np.broadcast_to(own.values, shape).reshape(layout), variable.at(fixed)
            scores.append(np.nan_to_num(variable.family.to_normal(x, parameters), posinf=_FAR, neginf=-_FAR))
            densities.append(variable.family.log_density(x, parameters))
        if joint.correlations:
            factors = joint.factors(fixed)
            independent = copula.decorrelate(scores, factors)
            for k, (s, z) in enumerate(zip(scores, independent, strict=True)):
                densities[k] = densities[k] + (s - z) * (s + z) / 2 - np.log(factors[:, k, k, None])
            scores = independent
        return [
            Scores(
                (own.output,),
                score.reshape(shape),
                np.clip(density.reshape(shape) - np.log(np.abs(own.slopes)), IMPOSSIBLE, -IMPOSSIBLE),
                specimens.sides(own.output) * np.sign(own.slopes).astype(int),
            )
            for own, score, density in zip(self.implied, scores, densities, strict=True)
        ]


def invert(rig: Rig, specimens: Specimens, cases: Array, variable: str, output: str) -> Implied | None:
    """None unless each reading comes from exactly one value of the variable, of all that the `cases` allow."""
    data, readings = specimens.data, specimens.data.outputs[output]
    if rig.problem.variable_behind(output):
        return Implied(variable, output, readings, np.ones(data.rows))
    groups, members = data.groups
    z = np.broadcast_to(np.linspace(-_REACH, _REACH, _GRID)[:, None, None], (_GRID, data.group_count, 1))
    possible = [rig.inputs(np.repeat(case[None], _GRID, axis=0), groups, [variable], z)[variable] for case in cases]
    grid = np.unique(np.nanquantile(possible, np.linspace(0, 1, _GRID)))
    central = {name: values[0] for name, values in _others(rig, specimens, cases[:1], 0.0).items()}

    def response(x: Array, rows: Array) -> Array:
        inputs = {name: np.broadcast_to(values[rows], x.shape) for name, values in central.items()}
        return rig.outputs(inputs | {variable: x}, [output])[output]

    first = np.unique(members, return_index=True)[1]
    table = response(np.tile(grid, (len(first), 1)), first[:, None])
    rows, x = crossings(lambda x, own: response(x, own) - readings[own], grid, table[members] - readings[:, None])
    if not np.array_equal(rows, np.arange(data.rows)):
        return None
    step = _SLOPE_STEP * (x.std() or np.diff(grid).min())
    slopes = (response(x + step, rows) - response(x - step, rows)) / (2 * step)
    moved = {name: values[0] for name, values in _others(rig, specimens, cases[-1:], 1.0).items()}
    misses = np.abs(rig.outputs(moved | {variable: x}, [output])[output] - response(x, rows))
    if (misses > _SAME * readings.std()).any() or not (np.abs(slopes) > 0).all():
        return None
    return Implied(variable, output, x, slopes)


def _others(rig: Rig, specimens: Specimens, case: Array, spread: float) -> dict[str, Array]:
    """Inputs for each row, with the random variables at scores of this standard deviation."""
    names = rig.problem.joint.names
    z = spread * np.random.default_rng(0).standard_normal((1, specimens.data.rows, len(names)))
    return rig.inputs(case, specimens.data.conditions, names, z)
