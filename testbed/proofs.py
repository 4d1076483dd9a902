"""Random formulas on random sets, with each proof set against brute force.

Brute force finds a low point of the formula. A limit just above its value is known to be unsafe, and one just below is
safe unless brute force missed something.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.formula.formula import Formula, Requirement
from nprcore.formula.interval_forms import OF_HISTORIES
from nprcore.formula.operations import COMPARISONS, FUNCTIONS
from nprcore.models.expressions import ExpressionModel
from nprcore.models.problem import Problem
from nprcore.reliability.proof.prover import BUDGET, Prover
from nprcore.reliability.proof.region import regions
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet

SHAPES = ("box", "ellipsoid", "parallelepiped", "union", "product", "fuzzy cut", "within a prior")
JUST_UNSAFE, JUST_SAFE = 1e-7, 1e-2
"""How far the limit lies from the least value found, as a share of the formula's spread."""

_INTO_DOMAIN = {  # most arguments are brought into the function's domain, so that most formulas are defined
    **dict.fromkeys(("sqrt", "log", "ln", "log2", "log10"), "0.1 + ({})^2"),
    **dict.fromkeys(("asin", "acos", "tan"), "0.9*sin({})"),
}
_FUNCTIONS = sorted(FUNCTIONS.keys() - OF_HISTORIES)


def random_formula(rng, leaves, depth):
    def part():
        return random_formula(rng, leaves, depth - 1 - (rng.random() < 0.3))

    if depth <= 0:
        terms = (f"{rng.normal():.3f}*{leaf}" for leaf in rng.choice(leaves, rng.integers(1, 3)))
        return f"({' + '.join(terms)} + {rng.normal(0, 0.5):.3f})"
    if rng.random() < 0.5:
        forms = ["{} + {}", "{} - {}", "{} * {}", "{} / (0.3 + {}^2)", "{} / {}", "{}^2", "-{}^3", "(1 + abs({}))^{}"]
        form = rng.choice([*forms, "-1.5*min({}, {})", "max({}, {}) / 3", "abs({})"])
        return f"({form.format(part(), part())})"
    name = rng.choice(_FUNCTIONS)
    if name == "where":
        return f"where({part()} {rng.choice(list(COMPARISONS))} {part()}, {part()}, {part()})"
    form = _INTO_DOMAIN.get(name, "{}") if rng.random() < 0.85 else "{}"
    return f"{name}({', '.join(form.format(part()) for _ in range(FUNCTIONS[name][1] or rng.integers(2, 4)))})"


def random_set(rng, shape, centre, scale):
    d, names = len(centre), tuple(f"x{i}" for i in range(len(centre)))

    def piece(part=slice(None), *, round, tilted=True, shift=0.0):
        matrix = np.eye(d) + tilted * rng.normal(0, 0.4, (d, d))
        middle = centre + shift * scale * rng.normal(size=d)
        return Piece(middle[part], (scale[:, None] * matrix)[part, part], round)

    if shape == "union":
        return UncertaintySet((Block(names, tuple(piece(round=True, shift=0.8) for _ in range(3))),))
    if shape == "product":
        parts = [part for part in (slice(0, 2), slice(2, 4), slice(4, d)) if names[part]]
        return UncertaintySet(tuple(Block(names[p], (piece(p, round=p.start == 0),)) for p in parts))
    if shape == "fuzzy cut":
        return UncertaintySet((Block(names, (piece(round=rng.random() < 0.5),), (0.7, 1.4)),)).cut(rng.random())
    if shape == "within a prior":
        own, prior = (piece(round=kind == 0, tilted=kind < 2, shift=0.1) for kind in rng.integers(0, 3, 2))
        return UncertaintySet((Block(names, (own,)),), (Block(names, (prior.scaled(0.8),)),))
    return UncertaintySet((Block(names, (piece(round=shape == "ellipsoid", tilted=shape != "box"),)),))


def brute_force(function, space, rng, n):
    """Values inside the set, on its surface, and in shrinking clouds round the lowest point of each branch."""
    found = []
    for branch in space.branches():
        u = rng.uniform(-1, 1, (n, len(space.names))) * rng.choice([0.6, 1, 3], (n, 1))
        for step in 0.3 * 0.5 ** np.arange(16):
            x = branch.point(branch.project(u) * (1 - 1e-9))
            inside = np.ones(len(x), bool)
            for prior in space.within:
                inside &= prior.gauge(x) < 1 - 1e-9
            if not inside.any():
                break
            found.append(values := function(x[inside]))
            lowest = branch.normalised(x[inside][[values.argmin()]])
            u = np.vstack([lowest, lowest + step * rng.normal(size=(n // 20, len(space.names)))])
    return np.concatenate([[], *found])


@dataclass(frozen=True)
class Trial:
    shape: str
    formula: str
    defined: bool
    """Whether brute force met only finite values. If not, neither limit is safe."""
    just_safe: str
    just_unsafe: str
    false_failures: int
    """Points offered as failing that lie outside the set, or do not fail."""

    @property
    def contradicted(self) -> bool:
        return self.just_unsafe == "proved" or (self.just_safe == "proved" and not self.defined)


def trial(seed, points=4000, budget=BUDGET) -> Trial:
    rng, shape = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    scale = 10.0 ** rng.integers(-3, 4, rng.integers(2, 6))
    centre = scale * rng.choice([0, 1, 30], len(scale))
    space = random_set(rng, shape, centre, scale)
    leaves = [f"((x{i} - {c:g})/{s:g})" for i, (c, s) in enumerate(zip(centre, scale, strict=True))]
    formula = Formula(" + ".join(random_formula(rng, leaves, depth) for depth in (3, 1, 0)))
    values = brute_force(lambda x: formula(space.columns(x)), space, rng, points)
    if not len(finite := values[np.isfinite(values)]):
        finite = np.zeros(1)
    least, statuses, false_failures = finite.min(), [], 0
    spread = np.median(finite) - least + 1e-3 * (1 + abs(least))
    for limit in (least - JUST_SAFE * spread, least + JUST_UNSAFE * spread):
        problem = Problem(ExpressionModel({"y": formula}), requirements={"r": Requirement(f"y >= {limit:.17g}")})

        def fails(x, limit=limit):
            return not limit <= formula(space.columns(x[None]))[0] < np.inf

        proof = Prover.of(problem, space.names).prove(0, regions(space), fails, budget)
        statuses.append(proof.status)
        false_failures += proof.point is not None and not (fails(proof.point) and space.contains(proof.point[None])[0])
    return Trial(shape, formula.text, len(finite) == len(values), *statuses, false_failures)
