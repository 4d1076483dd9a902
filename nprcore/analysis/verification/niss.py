"""The summary keys, table and warnings of `verify.method: niss`."""

from dataclasses import asdict
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.sensitivity.niss import LEAST_EFFECTIVE, NissEstimate, NissExtremes


def record(variant: str, estimate: NissEstimate) -> dict[str, Any]:
    return {
        "variant": variant,
        "samples": estimate.samples,
        "lower": estimate.lower,
        "upper": estimate.upper,
        "sobol": [asdict(index) for index in estimate.sobol],
        "lower_ci": estimate.lower_interval,
        "upper_ci": estimate.upper_interval,
        "effective_failures": estimate.effective_failures,
    }


def tables(found: NissExtremes) -> dict[str, dict[str, Array]]:
    curves = [(name, curve) for name, estimate in found.estimates.items() for curve in estimate.components]
    if not curves:
        return {}
    table = {
        "requirement": np.array([name for name, curve in curves for _ in curve.value], object),
        "parameter": np.array([curve.parameter for _, curve in curves for _ in curve.value], object),
    }
    for column in ("value", "effect", "lower", "upper"):
        table[column] = np.concatenate([getattr(curve, column) for _, curve in curves])
    return {"niss-components": table}


def warnings(found: NissExtremes) -> list[str]:
    return [
        f"The NISS weights for {name} have degenerated. Its worst case needs {LEAST_EFFECTIVE} effective failures and "
        f"a mean weight near 1, and has {estimate.effective_failures:.0f} and {estimate.mean_weight:.2f}. "
        "Raise `verify.budget`, or leave `method` out."
        for name, estimate in found.estimates.items()
        if estimate.degenerate
    ]
