"""The natural frequencies of a two-storey shear building (Beck and Au, 2002)."""

import numpy as np

MASS_1, MASS_2 = 16.531e3, 16.131e3  # kg
STIFFNESS = 29.7e6  # N/m, of either storey when its factor is 1


def frequencies(x1, x2):
    """In Hz, for the storeys' stiffness factors. Each argument is an array with a value per building."""
    half_trace = STIFFNESS / 2 * (x1 / MASS_1 + x2 * (1 / MASS_1 + 1 / MASS_2))
    determinant = STIFFNESS**2 / (MASS_1 * MASS_2) * x1 * x2
    upper = half_trace + np.sqrt(half_trace**2 - determinant)
    return {"f1": np.sqrt(determinant / upper) / (2 * np.pi), "f2": np.sqrt(upper) / (2 * np.pi)}
