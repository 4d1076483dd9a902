"""Responses of unknowns alone, each with its greatest value over the set grown by `scale`.

Each takes a draft, a number of unknowns (at least 2) and the scale. The greatest value rises strictly with the scale,
so a limit equal to it makes the scale the reliability index. Most have a decoy: a broad local maximum that is lower
than the true one by some tenths.
"""

import numpy as np

from testbed.traps.draft import Response, amplification, weighted
from testbed.traps.quadrature import curve, greatest, highest


def _with_linear(draft, formula, worst, count, scale):
    total = draft.uniform(0.5, 2)
    return Response([f"{formula} + {draft.linear(count, total)}"], worst=worst + total * scale)


def _resonant_term(draft, peaks=1):
    """A trend that rises to one end of a frequency's range, and resonances inside it that stand higher."""
    span, slope = draft.uniform(0.3, 0.7), draft.uniform(0.2, 0.6)
    places = draft.rng.uniform(-0.8, 0.6, peaks)
    heights = slope * (1 - places) + draft.rng.uniform(0.5, 1.2, peaks)
    dampings = [draft.log_uniform(0.003, 0.03) for _ in places]

    def term(a):
        ratios = [f"(1 + {span}*{a})/{1 + span * place}" for place in places]
        return f"({slope}*{a} + {weighted(heights, map(amplification, ratios, dampings))})"

    return term


def resonance(draft, size, scale):
    term = _resonant_term(draft)
    return _with_linear(draft, term(*draft.unknowns(1)), highest(term, scale), size - 1, scale)


def resonances(draft, size, scale):
    """Up to three frequencies, each with two to four resonances, all of which add."""
    terms = [_resonant_term(draft, draft.integer(2, 4)) for _ in range(draft.integer(1, min(3, size - 1)))]
    formula = " + ".join(term(*draft.unknowns(1)) for term in terms)
    return _with_linear(draft, formula, sum(highest(term, scale) for term in terms), size - len(terms), scale)


def resonant_load(draft, size, scale):
    """A resonance that multiplies a load."""
    term, spread = _resonant_term(draft), draft.uniform(0.15, 0.5)
    formula = f"(1 + {term(*draft.unknowns(1))})*(1 + {draft.linear(size - 1, spread)})"
    return Response([formula], worst=(1 + highest(term, scale)) * (1 + spread * scale))


def resonant_ratio(draft, size, scale):
    """A resonance in the ratio of a forcing frequency to a natural one: a thin ridge across both unknowns."""
    forcing, natural = draft.uniform(0.2, 0.45), draft.uniform(0.05, 0.2)
    place, damping = 1 + forcing * draft.uniform(-0.8, 0.3), draft.log_uniform(0.003, 0.03)
    height = draft.uniform(1.5, 2.5)

    def term(ratio):
        return f"{ratio} + {height}*{amplification(f'{ratio}/{place}', damping)}"

    a, b = draft.unknowns(2)
    ends = [(1 + side * forcing * scale) / (1 - side * natural * scale) for side in (-1, 1)]
    formula = term(f"((1 + {forcing}*{a})/(1 + {natural}*{b}))")
    return _with_linear(draft, formula, greatest(curve(term), *ends), max(size - 2, 1), scale)


def vertex(draft, size, scale):
    """A convex sum, of which every vertex is a local maximum."""
    weights, offsets = draft.weights(size, 1), draft.rng.uniform(0.03, 0.6, size)
    power = draft.integer(1, 3)
    terms = [f"abs({a} + {offset})**{power}" for a, offset in zip(draft.unknowns(size), offsets, strict=True)]
    return Response([weighted(2 * weights, terms)], worst=2 * weights @ (scale + offsets) ** power)


def second_mode(draft, size, scale):
    """A nearly flat mode governs, except near the one vertex where a steep mode does.

    In a Python model the steep mode governs at about one vertex in two hundred, or more.
    """
    flat = draft.integer(1, max(1, size // 4))
    weights = 2 * draft.weights(size - flat, 1)
    level = 2 * scale * draft.uniform(0.45, 0.7)
    if draft.opaque:
        level = min(level, 2.5 * np.linalg.norm(weights))
    modes = [f"{level} + {draft.linear(flat, 0.1)}", weighted(weights, draft.unknowns(size - flat))]
    return Response(modes, worst=2 * scale)


def _sparse_modes(draft, size, scale, count, most):
    """Linear modes of up to `most` unknowns each. The first is the steepest, and the only one to reach zero."""
    unknowns, modes = draft.unknowns(size), []
    for number in range(count):
        chosen = draft.rng.choice(size, draft.integer(min(2, size), min(most, size)), replace=False)
        total = draft.uniform(0.3, 1.2) if number else draft.uniform(1.5, 2.5)
        shortfall = draft.uniform(0.25, 0.6) if number else 0
        weights = total * draft.weights(len(chosen), 1) * draft.rng.choice([-1, 1], len(chosen))
        modes.append(f"{weighted(weights, [unknowns[i] for i in chosen])} - {total * scale + shortfall}")
    return modes


def many_modes(draft, size, scale):
    return Response(_sparse_modes(draft, size, scale, draft.integer(8, 30), 6), worst=0.0)


def mixed_units(draft, size, scale):
    """The critical mode's margin is in large numbers, so the least margin shows it only where it nearly fails.

    In a Python model it has at most five unknowns, so one vertex in 32 is its worst.
    """
    count = draft.integer(2, 6)
    modes = _sparse_modes(draft, size, scale, count, 5 if draft.opaque else 20)
    units = [draft.log_uniform(10, 1e6)] + [draft.log_uniform(1e-3, 1) for _ in range(count - 1)]
    return Response(modes, units, worst=0.0)


def jump(draft, size, scale):
    """A step up against the trend, within a band that is 2 to 15 % of a range, and kinks in other unknowns."""
    place, width = draft.uniform(-0.65, 0.3), draft.uniform(0.02, 0.15)
    slope, kinks = draft.uniform(0.2, 0.6), draft.integer(0, min(6, size - 2))
    height = slope * (1 - place) + draft.uniform(0.5, 1)
    a, *others = draft.unknowns(1 + kinks)
    formula = f"{slope}*{a} + where(abs({a} - {place}) <= {width}, {height}, 0)"
    formula += "".join(f" - {draft.uniform(0.1, 0.5)}*abs({b} - {draft.uniform(-0.7, 0.7)})" for b in others)
    return _with_linear(draft, formula, slope * (place + width) + height, size - 1 - kinks, scale)


def well(draft, size, scale):
    """A narrow well of the margin in up to four unknowns: Gaussian in a formula, and with long tails in Python."""
    count = min(draft.integer(2, 4), size - 1)
    centre, slope = draft.rng.uniform(-0.75, 0.75, count), draft.uniform(0.1, 0.3)
    width = draft.uniform(0.05, 0.15) if draft.opaque else draft.log_uniform(0.01, 0.08)
    depth = 2 * slope + draft.uniform(0.6, 1.5)

    def term(*unknowns):
        squares = " + ".join(f"({a} - {c})**2" for a, c in zip(unknowns, centre, strict=False))
        shape = f"1/(1 + ({squares})/{width**2})" if draft.opaque else f"exp(-({squares})/{width**2})"
        return f"{slope}*{unknowns[0]} + {depth}*{shape}"

    return _with_linear(draft, term(*draft.unknowns(count)), highest(term, scale), size - count, scale)


def ripples(draft, size, scale):
    """Standing waves on a curved trend, in up to eight unknowns, each with several local maxima."""

    def wave():
        number, phase, top = draft.uniform(5, 14), draft.uniform(0, 2 * np.pi), draft.uniform(-0.7, 0.7)
        return lambda a: f"0.3*cos({number}*{a} + {phase}) - 0.4*({a} - {top})**2"

    terms = [wave() for _ in range(min(draft.integer(2, 8), size - 1))]
    formula = " + ".join(term(*draft.unknowns(1)) for term in terms)
    return _with_linear(draft, formula, sum(highest(term, scale) for term in terms), size - len(terms), scale)


def saddle(draft, size, scale):
    """A force times a lever arm, either of which may change sign. The slope at the centre leads to the lower corner."""
    force, arm = (draft.linear(count, 1) for count in draft.split(size, 2))
    pull, twist = draft.uniform(0.05, 0.15), draft.uniform(0.5, 0.9)
    formula = f"{force}*{arm}*(1 - {twist}*{force}) + {pull}*{force}"
    # It is linear in the arm, which is therefore at one of its ends.
    worst = max(highest(lambda f, a=a: f"{f}*{a}*(1 - {twist}*{f}) + {pull}*{f}", scale) for a in (-scale, scale))
    return Response([formula], worst=worst)


def _axes(draft, size):
    """Two linear forms that map a new ellipsoid onto the unit disc."""
    unknowns, matrix = draft.ellipsoid(size)
    directions = np.linalg.qr(draft.rng.normal(size=(size, 2)))[0]
    return [weighted(form, unknowns) for form in np.linalg.solve(np.linalg.cholesky(matrix).T, directions).T]


def ellipsoid_modes(draft, size, scale):
    """A flat mode and a steep one over an ellipsoid. In Python the steep one governs on 0.5 % of its surface."""
    first, second = _axes(draft, size)
    level = 2 * scale * draft.uniform(0.45, 0.7)
    if draft.opaque:
        level = min(level, 2 * 2.4 / np.sqrt(size))
    return Response([f"{level} + 0.1*{first}", f"2*{second}"], worst=2 * scale)


def ellipsoid_resonance(draft, size, scale):
    """A resonance in one combination of an ellipsoid's unknowns, and a load in another."""
    first, second = _axes(draft, size)
    term, load = _resonant_term(draft), draft.uniform(0.4, 0.8)
    worst = greatest(lambda t: curve(term)(t) + load * np.sqrt(np.maximum(scale**2 - t**2, 0)), -scale, scale)
    return Response([f"{term(draft.define(first))} + {load}*{second}"], worst=worst)
