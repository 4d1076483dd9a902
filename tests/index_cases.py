"""Limit states on the unit box or ball whose indices are known in closed form."""

import math


def total(d):
    return "(" + " + ".join(f"x{i}" for i in range(d)) + ")"


def unit_study(d, *requirements, ball=False, **sections):
    names = [f"x{i}" for i in range(d)]
    return {
        "variables": {name: {"interval": [-1, 1]} for name in names},
        "sets": {"s": {"variables": names, "shape": "ellipsoid" if ball else "box"}},
        "requirements": {f"r{i}": text for i, text in enumerate(requirements)},
        **sections,
    }


def per_point(function):
    return {"python": function, "vectorized": False}


BALL, BOX = True, False
HARD = {  # dimension, shape, requirement, index
    "four branches": (2, BALL, "min(3 + 0.1*(x0-x1)**2 - abs(x0+x1)/sqrt(2), 7/sqrt(2) - abs(x0-x1)) >= 0", 3),
    "a steep region behind a shallow one": (4, BALL, "min(1.5 - x0, 10*(1.3 + (x1+x2)/sqrt(2))) >= 0", 1.3),
    "the same, inside the set": (6, BALL, "min(1.2 - x0, 30*(0.95 + (x1+x2+x3+x4)/2)) >= 0", 0.95),
    "a corner of three faces": (3, BALL, "max(1 - x0, 1.2 - x1, 0.5 + x2) >= 0", math.hypot(1, 1.2, 0.5)),
    "a spike": (4, BALL, "1.3 - x0 + 2*abs(x1-0.3) + abs(x2+0.2) >= 0", math.hypot(1.3, 0.3, 0.2)),
    "a ridge": (5, BOX, "2.6 - x0 - x3 + 2*abs(x1-0.3) + abs(x2+0.2) >= 0", 1.3),
    "inside a face": (3, BOX, "1.2 - x0 + (x1-0.3)**2 + 3*(x2+0.5)**2 >= 0", 1.2),
    "an island": (3, BALL, "(x0-0.5)**2 + (x1+0.4)**2 + (x2-0.3)**2 >= 0.02**2", math.sqrt(0.5) - 0.02),
    "a flat centre": (4, BOX, "1.5 - x0*x1*x2*x3 >= 0", 1.5**0.25),
    "waves": (4, BOX, "2.2 - x0 - 0.5*sin(5*x1) - 0.4*cos(7*x2+1) - 0.2*x3 >= 0", 1.3 / 1.2),
    "a step": (3, BALL, f"sign(1.3 - {total(3)}/sqrt(3)) >= 0", 1.3),
    "a step across a corner": (8, BOX, f"sign(7.6 - {total(8)}) >= 0", 0.95),
    "stairs": (3, BALL, f"floor(4*(1.3 - {total(3)}/sqrt(3))) >= 0", 1.3),
    "a pole": (2, BOX, "1/(x0+1.05) + 0*x1 <= 100", 1.04),
    "a change of sign at a pole": (1, BOX, "1/(1.02-x0) >= 0", 1.02),
    "a sliver beside a pole": (2, BOX, "1/(x0+1.3) + x1/100 <= 1000", 1.299),
    "a plateau of zero margin": (2, BOX, "max(abs(x0) - 1.5, 0*x1) <= 0", 1.5),
}
