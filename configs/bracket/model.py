"""A cantilever bracket in bending and torsion, and the tensile coupon that tests its alloy. Units: N, mm, MPa."""

import numpy as np

COUPON_AREA, GAUGE_LENGTH, PROOF_LOAD = 50.0, 100.0, 5000.0


def bracket(fy, E, load, arm, offset, width, depth):
    """Each argument is an array with a value for each point, and so is each output."""
    bending = 6 * load * arm / (width * depth**2)
    twisting = load * offset * (3 * depth + 1.8 * width) / (depth * width) ** 2
    return {
        "stress": np.sqrt(bending**2 + 3 * twisting**2),
        "deflection": 4 * load * arm**3 / (E * width * depth**3),
        "yield_load": fy * COUPON_AREA / 1000,  # kN
        "extension": PROOF_LOAD * GAUGE_LENGTH / (COUPON_AREA * E),
    }
