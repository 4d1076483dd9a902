"""Responses of unknowns and random variables together, each with the upper bound of its failure probability.

Each takes a draft and a number of variables (at least 2).
"""

import numpy as np
from scipy.special import ndtr

from testbed.traps.draft import Response, amplification, weighted
from testbed.traps.probabilities import gumbel_tail, lognormal_nodes, tolerances
from testbed.traps.quadrature import NODES, WEIGHTS, any_of, curve, greatest


def with_random_load(over_set):
    """A response of unknowns plus a normal or Gumbel load. The upper bound lies where the response is greatest."""

    def kind(draft, size):
        gumbel, std = draft.uniform(0, 1) < 0.3, draft.uniform(0.15, 0.45)
        count = 1 if gumbel else draft.integer(1, max(1, size // 4))
        response = over_set(draft, max(size - count, 2), 1.0)
        load = f"({draft.positive('gumbel', 5, 1)} - 5)" if gumbel else draft.normal_sum(count)

        def tail(limit):
            reserve = (limit - response.worst) / std
            return gumbel_tail(reserve) if gumbel else ndtr(-reserve)

        return Response([f"{mode} + {std}*{load}" for mode in response.modes], response.units, tail=tail)

    return kind


def clearance(draft, size):
    """Uniform tolerances and unknown growth. Failure is impossible over most of the set."""
    count = min(draft.integer(2, 4), size - 1)
    stack, growth = tolerances(draft, count), draft.uniform(0.5, 3)
    return Response(
        [f"{stack.modes[0]} + {draft.linear(size - count, growth)}"],
        worst=stack.worst + growth,
        tail=lambda limit: stack.tail(limit - growth),
        bracket=(growth, stack.worst + growth),
    )


def _normal_box(draft, means, stds):
    """A normal variable whose standard coordinate has its mean within `means` and its deviation within `stds`."""

    def variable(centre, unit):
        std = [unit * end for end in stds] if stds[0] < stds[1] else unit * stds[0]
        return {"normal": {"mean": [centre + unit * end for end in means], "std": std}}

    return draft.placed(variable, sign=1)


def moments(draft, size):
    """A sum of normal variables, up to eight with unknown means and deviations, and two with an unknown correlation."""
    count = min(size, draft.integer(2, 8))
    shifts, least = draft.rng.uniform(0.2, 0.8, count).tolist(), draft.rng.uniform(0.6, 0.9, count).tolist()
    terms = [_normal_box(draft, (-shift, shift), (std, 1)) for shift, std in zip(shifts, least, strict=True)]
    rho = [draft.uniform(-0.7, -0.1), draft.uniform(0.1, 0.7)]
    draft.sections["correlations"] = [{"between": list(draft.variables)[:2], "rho": rho}]
    weights = draft.weights(count, 2) * draft.rng.choice([-1, 1], count)
    formula = weighted(weights, terms)
    variance = 1 + max(2 * weights[0] * weights[1] * end for end in rho)
    if size > count:
        formula, variance = f"{formula} + 0.5*{draft.normal_sum(size - count)}", variance + 0.25
    return Response([formula], tail=lambda limit: ndtr((np.abs(weights) @ shifts - limit) / np.sqrt(variance)))


def drifting_means(draft, size):
    """Two-sided tolerances on up to twelve dimensions whose means drift. Every vertex is a local maximum."""
    count = min(size, draft.integer(3, 12))
    far = draft.rng.uniform(0.8, 1.2, count).tolist()
    ranges = [sorted(draft.sign() * np.array([end, -end * draft.uniform(0.3, 0.8)])) for end in far]
    terms = [_normal_box(draft, [float(end) for end in means], (1, 1)) for means in ranges]
    terms += draft.normals(size - count)
    shifts = np.pad(far, (0, size - count))
    return Response(
        [f"abs({term})" for term in terms],
        tail=lambda limit: any_of(ndtr(shifts - limit) + ndtr(-shifts - limit)),
        bracket=(1.0, 12.0),
    )


def resonant_mean(draft, size):
    """A frequency with little scatter has an unknown mean, whose range holds a resonance."""
    span, slope, place = draft.uniform(0.3, 0.6), draft.uniform(0.5, 1.2), draft.uniform(-0.8, 0.4)
    damping, scatter = draft.log_uniform(0.006, 0.03), draft.log_uniform(0.01, 0.04)
    height = slope * (1 - place) + draft.uniform(1.8, 3)
    nodes, weights = NODES[1200:-1200:8], 8 * WEIGHTS[1200:-1200:8]

    def term(a):
        return f"{slope}*{a} + {height}*{amplification(f'(1 + {span}*{a})/{1 + span * place}', damping)}"

    def tail(limit):
        def at(means):
            return ndtr(curve(term)(means[:, None] + scatter * nodes) - limit) @ weights

        return greatest(at, -1, 1, points=201)

    formula = f"{term(_normal_box(draft, (-1, 1), (scatter, scatter)))} + {draft.normal_sum(size - 1)}"
    return Response([formula], tail=tail, bracket=(1.0, 14.0))


def extreme_load(draft, size):
    """A Gumbel load of unknown mean and deviation, on a strength that is a product of lognormal factors."""
    means, stds = (1, draft.uniform(1.1, 1.4)), (0.1, draft.uniform(0.15, 0.3))
    unit, spread = draft.unit(), draft.uniform(0.05, 0.2)
    load = draft.declare({"gumbel": {"mean": [unit * end for end in means], "std": [unit * end for end in stds]}})
    variations = np.sqrt(np.expm1((spread * draft.weights(size - 1, 2)) ** 2))
    factors = "*".join(draft.positive("lognormal", 1, variation) for variation in variations)
    strength = lognormal_nodes(np.sqrt(np.expm1(spread**2)))

    def tail(limit):
        return max(WEIGHTS @ gumbel_tail((limit * strength - means[1]) / std) for std in np.linspace(*stds, 5))

    return Response([f"{load}/({unit}*{factors})"], tail=tail, bracket=(1.0, 40.0))
