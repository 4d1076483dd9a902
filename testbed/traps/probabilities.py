"""Responses of random variables alone, each with its failure probability as a function of the limit.

Each takes a draft and a number of variables (at least 2).
"""

import math
from fractions import Fraction

import numpy as np
from scipy import stats
from scipy.special import gamma, ndtr

from testbed.traps.draft import Response, amplification, weighted
from testbed.traps.quadrature import NODES, WEIGHTS, any_of, curve


def gumbel_tail(standardised):
    """The probability that a Gumbel variable exceeds its mean by this many deviations."""
    reduced = np.maximum(standardised * np.pi / np.sqrt(6) + np.euler_gamma, -30)
    return -np.expm1(-np.exp(-reduced))


def lognormal_nodes(variation):
    """A lognormal variable of mean 1 at the nodes of the quadrature."""
    spread = np.sqrt(np.log1p(variation**2))
    return np.exp(spread * NODES - spread**2 / 2)


def _independent_modes(draft, counts, offsets, units=None):
    modes = [f"{draft.normal_sum(count)} - {offset}" for count, offset in zip(counts, offsets, strict=True)]
    return Response(modes, units, tail=lambda limit: any_of(ndtr(-limit - np.asarray(offsets))))


def many_modes(draft, size):
    """A series system of independent modes that are about equally likely."""
    count = draft.integer(max(2, size // 2), size)
    return _independent_modes(draft, draft.split(size, count), draft.rng.uniform(0, 0.2, count))


def mixed_units(draft, size):
    """The least likely mode has its margin in the smallest numbers. Each mode has one variable or two."""
    count = draft.integer(max(2, (size + 1) // 2), size)
    counts = [2] * (size - count) + [1] * (2 * count - size)
    offsets = [draft.uniform(0.3, 0.8), *draft.rng.uniform(0, 0.3, count - 1)]
    units = [1.0] + [draft.log_uniform(5, 1e5) for _ in range(count - 1)]
    return _independent_modes(draft, counts, offsets, units)


def second_mode(draft, size):
    """The mode that governs at the mean is the less likely. In Python the other governs in 0.1 % of samples or more."""
    flatness = draft.uniform(0.4, 0.6) if draft.opaque else draft.log_uniform(0.02, 0.5)
    return _independent_modes(draft, draft.split(size, 2), [draft.uniform(0.4, 1), 0], [flatness, 1])


def _members(draft, count):
    """Members under a common load, and the probability that one exceeds a limit at each value of that load."""
    common = draft.uniform(0.3, 0.8)
    own, (load,) = np.sqrt(1 - common**2), draft.normals(1)
    members = [f"{common}*{load} + {own}*{strength}" for strength in draft.normals(count)]
    return members, lambda limit: ndtr((common * NODES - limit) / own)


def common_load(draft, size):
    """A series system whose members are correlated by their load."""
    members, exceeds = _members(draft, size - 1)
    return Response(members, tail=lambda limit: WEIGHTS @ any_of([exceeds(limit)] * len(members)))


def parallel(draft, size):
    """Redundant pairs or triples in series: each failure region is a wedge, with a kink at its design point."""
    redundancy = draft.integer(2, 3) if size > 3 else 2
    groups = max(1, (size - 1) // redundancy)
    members, exceeds = _members(draft, groups * redundancy)
    modes = [f"min({', '.join(members[group::groups])})" for group in range(groups)]
    return Response(modes, tail=lambda limit: WEIGHTS @ any_of([exceeds(limit) ** redundancy] * groups))


def first_passage(draft, size):
    """A first-order system under white noise leaves a band. The density of the paths still inside is stepped on."""
    memory = draft.uniform(0.3, 0.95)
    fresh = np.sqrt(1 - memory**2)
    first, *pulses = draft.normals(size)
    states = [draft.define(first)]
    for pulse in pulses:
        states.append(draft.define(f"{memory}*{states[-1]} + {fresh}*{pulse}"))
    nodes, weights = np.polynomial.legendre.leggauss(160)

    def tail(limit):
        x, dx = limit * nodes, limit * weights
        step = stats.norm.pdf(x[:, None], memory * x, fresh) * dx[:, None]
        leaves = ndtr((memory * x - limit) / fresh) + ndtr((-memory * x - limit) / fresh)
        inside, total = stats.norm.pdf(x) * dx, 2 * ndtr(-limit)
        for _ in pulses:
            inside, total = step @ inside, total + leaves @ inside
        return total

    return Response([f"abs({state})" for state in states], tail=tail, bracket=(1.0, 8.0))


def curved(draft, size):
    """A paraboloid that bends either way. Bent enough towards the mean, its design points form a sphere."""
    bent = draft.integer(max(1, size // 3), size - 1)
    curvature = draft.sign() * draft.uniform(0.15, 0.6) / np.sqrt(bent)
    squares = " + ".join(f"{u}**2" for u in draft.normals(bent))
    formula = f"{draft.normal_sum(size - bent)} + {curvature}*({squares} - {bent})"
    shift = curvature * (stats.chi2.isf(ndtr(-NODES[::8]), bent) - bent)
    return Response([formula], tail=lambda limit: 8 * WEIGHTS[::8] @ ndtr(shift - limit))


def weakest_link(draft, size):
    """A Gumbel load on a chain of Weibull links. The weakest of them is again a Weibull variable."""
    shape, variation, links = draft.uniform(5, 20), draft.uniform(0.08, 0.3), size - 1
    mean = gamma(1 + 1 / shape)
    std = np.sqrt(gamma(1 + 2 / shape) - mean**2)
    load = draft.positive("gumbel", 1, variation)
    modes = [f"{load}/{draft.positive('weibull', mean, std)}" for _ in range(links)]
    weakest = (-stats.norm.logsf(NODES) / links) ** (1 / shape)
    return Response(
        modes, tail=lambda limit: WEIGHTS @ gumbel_tail((limit * weakest - 1) / variation), bracket=(0.5, 1e3)
    )


def skewed_loads(draft, size):
    """Gamma loads of one scale, whose sum is a gamma variable, on a lognormal strength."""
    shapes, variation = draft.rng.uniform(1, 4, size - 1), draft.uniform(0.05, 0.2)
    loads = " + ".join(draft.positive("gamma", shape, np.sqrt(shape)) for shape in shapes)
    formula = f"({loads})/({shapes.sum()}*{draft.positive('lognormal', 1, variation)})"
    strength = shapes.sum() * lognormal_nodes(variation)
    return Response([formula], tail=lambda limit: WEIGHTS @ stats.gamma.sf(limit * strength, shapes.sum()))


def tolerances(draft, size):
    """A stack of uniform tolerances. Its tail is a sum over the box's vertices, taken in exact arithmetic."""
    widths = [draft.integer(1, 3) for _ in range(size)]
    parts = [draft.placed(lambda c, s: {"uniform": {"lower": c - s, "upper": c + s}}) for _ in widths]
    signed_counts = np.array([1], dtype=object)
    for width in widths:
        signed_counts = np.convolve(signed_counts, np.array([1] + [0] * (width - 1) + [-1], dtype=object))
    top = sum(widths) / 2

    def tail(limit):
        depth = Fraction(top - limit)
        volume = sum(count * (depth - at) ** size for at, count in enumerate(signed_counts) if at < depth)
        return float(volume / (math.factorial(size) * math.prod(widths)))

    return Response([weighted(np.divide(widths, 2), parts)], worst=top, tail=tail, bracket=(0.0, top))


def screened(draft, size):
    """A uniform load on parts whose normal strengths are truncated, because the weak ones were screened out."""
    cut, reach = draft.uniform(1.5, 3), draft.uniform(0.5, 2)
    load = draft.placed(lambda c, s: {"uniform": {"lower": c - s, "upper": c + s}})

    def strength(centre, std):
        return {"normal": {"mean": centre, "std": std, "support": [centre - cut * std, centre + cut * std]}}

    modes = [f"{reach}*{load} - {draft.placed(strength)}" for _ in range(size - 1)]
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def tail(limit):
        least = max(limit - cut, -reach)
        loads = least + (reach - least) * (nodes + 1) / 2
        fails = np.clip((ndtr(loads - limit) - ndtr(-cut)) / (1 - 2 * ndtr(-cut)), 0, 1)
        return weights @ any_of([fails] * len(modes)) * (reach - least) / (4 * reach)

    return Response(modes, worst=reach + cut, tail=tail, bracket=(0.0, reach + cut))


def resonance(draft, size):
    """A random frequency has a resonance in its tail, which adds to a random load: failure lies in a thin slab."""
    place, variation = draft.sign() * draft.uniform(1.5, 3.2), draft.uniform(0.05, 0.12)
    damping, height = draft.log_uniform(0.004, 0.02), draft.uniform(3.5, 7)

    def term(u):
        return f"{height}*{amplification(f'(1 + {variation}*{u})/{1 + variation * place}', damping)}"

    added = curve(term)(NODES)
    formula = f"{term(*draft.normals(1))} + {draft.normal_sum(size - 1)}"
    return Response([formula], tail=lambda limit: WEIGHTS @ ndtr(added - limit))


def jump(draft, size):
    """Strength drops beyond a transition, as in brittle fracture. At least one sample in a thousand lies beyond it."""
    transition, drop = draft.uniform(2, 3), draft.uniform(2.5, 4)
    state, load = (draft.normal_sum(count) for count in draft.split(size, 2))
    return Response(
        [f"{load} + where({state} > {transition}, {drop}, 0)"],
        tail=lambda limit: ndtr(-transition) * ndtr(drop - limit) + ndtr(transition) * ndtr(-limit),
    )
