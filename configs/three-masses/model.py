"""The natural frequencies of three masses, each tied to the ground and to both of the others."""

import numpy as np

M1, M2, M3 = 0.7, 0.5, 0.3  # kg
LINK = 5.0  # N/m, between each pair of masses


def frequencies(k1, k2, k3):
    """In Hz, for the springs to the ground. The cubic is solved in closed form, for all points at once."""
    a, b, c = (k1 + 2 * LINK) / M1, (k2 + 2 * LINK) / M2, (k3 + 2 * LINK) / M3
    ab, bc, ac = LINK**2 / (M1 * M2), LINK**2 / (M2 * M3), LINK**2 / (M1 * M3)
    mean = (a + b + c) / 3
    a, b, c = a - mean, b - mean, c - mean
    radius = np.sqrt((a * a + b * b + c * c + 2 * (ab + bc + ac)) / 6)
    determinant = a * b * c - a * bc - b * ac - c * ab - 2 * LINK**3 / (M1 * M2 * M3)
    cosine = np.cos(np.arccos(determinant / (2 * radius * radius * radius)) / 3)
    along, across = radius * cosine, radius * np.sqrt(3 - 3 * cosine * cosine)
    squares = {"f1": mean - along - across, "f2": mean - along + across, "f3": mean + 2 * along}
    return {name: np.sqrt(square) / (2 * np.pi) for name, square in squares.items()}
