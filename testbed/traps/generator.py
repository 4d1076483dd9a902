"""One trap for each seed: its kind, its study and its true answer."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from testbed.traps import bounds, over_sets, probabilities
from testbed.traps.draft import MOST_VARIABLES, Draft, Response
from testbed.traps.opaque import as_function

KINDS = {
    "resonance-index": over_sets.resonance,
    "resonances-index": over_sets.resonances,
    "resonant-load-index": over_sets.resonant_load,
    "resonant-ratio-index": over_sets.resonant_ratio,
    "vertex-index": over_sets.vertex,
    "second-mode-index": over_sets.second_mode,
    "many-modes-index": over_sets.many_modes,
    "mixed-units-index": over_sets.mixed_units,
    "jump-index": over_sets.jump,
    "well-index": over_sets.well,
    "ripples-index": over_sets.ripples,
    "saddle-index": over_sets.saddle,
    "ellipsoid-modes-index": over_sets.ellipsoid_modes,
    "ellipsoid-resonance-index": over_sets.ellipsoid_resonance,
    "many-modes-probability": probabilities.many_modes,
    "mixed-units-probability": probabilities.mixed_units,
    "second-mode-probability": probabilities.second_mode,
    "common-load-probability": probabilities.common_load,
    "parallel-probability": probabilities.parallel,
    "first-passage-probability": probabilities.first_passage,
    "curved-probability": probabilities.curved,
    "weakest-link-probability": probabilities.weakest_link,
    "skewed-loads-probability": probabilities.skewed_loads,
    "tolerances-probability": probabilities.tolerances,
    "screened-probability": probabilities.screened,
    "resonance-probability": probabilities.resonance,
    "jump-probability": probabilities.jump,
    "resonance-bounds": bounds.with_random_load(over_sets.resonance),
    "resonant-load-bounds": bounds.with_random_load(over_sets.resonant_load),
    "vertex-bounds": bounds.with_random_load(over_sets.vertex),
    "second-mode-bounds": bounds.with_random_load(over_sets.second_mode),
    "mixed-units-bounds": bounds.with_random_load(over_sets.mixed_units),
    "well-bounds": bounds.with_random_load(over_sets.well),
    "ellipsoid-resonance-bounds": bounds.with_random_load(over_sets.ellipsoid_resonance),
    "clearance-bounds": bounds.clearance,
    "moments-bounds": bounds.moments,
    "drifting-means-bounds": bounds.drifting_means,
    "resonant-mean-bounds": bounds.resonant_mean,
    "extreme-load-bounds": bounds.extreme_load,
}
"""The last word of a name is the question that is asked."""

CYCLE = 4 * len(KINDS)
"""Any run of this many seeds holds each kind four times: safe and unsafe, as formulas and as Python."""


@dataclass(frozen=True)
class Trap:
    seed: int
    kind: str
    form: str
    """`formula` or `python`."""
    safe: bool
    truth: float
    """The reliability index, or the failure probability at the worst case."""
    study: dict
    """A mapping with the keys of a study file. Its one requirement is `r`."""
    expressions: dict[str, str]
    """The model as formulas, whichever form the study has."""

    @property
    def size(self) -> int:
        return len(self.study["variables"])

    @property
    def asks_index(self) -> bool:
        return self.kind.endswith("-index")


def kind_of(seed: int) -> str:
    return list(KINDS)[seed % len(KINDS)]


def trap(seed: int, *, size: int | None = None, target: float | None = None) -> Trap:
    """The trap of this seed. A small `size` and a large `target` give a relative of it that brute force can check."""
    kind, variant = kind_of(seed), sum(divmod(seed, len(KINDS))) % 4
    safe, opaque = variant % 2 == 0, variant >= 2
    draft = Draft(np.random.default_rng(seed), opaque)
    size = size or round(draft.log_uniform(2, MOST_VARIABLES) if draft.sign() > 0 else draft.uniform(2, MOST_VARIABLES))
    if kind.endswith("-index"):
        truth = draft.uniform(1.02, 1.15) if safe else draft.uniform(0.85, 0.98)
        response = KINDS[kind](draft, size, truth)
        limit, goal = response.worst, {"index": 1}
    else:
        target = target or float(f"{draft.log_uniform(1e-7, 1e-2):.1e}")
        response = KINDS[kind](draft, size)
        limit, goal = _limit(draft, response, target, safe), {"failure_probability": target}
        truth = 0.0 if response.worst is not None and limit > response.worst else float(response.tail(limit))
    requirement = _requirement(draft, response, limit)
    study = {
        "name": f"trap-{seed}",
        "variables": dict(sorted(draft.variables.items(), key=lambda item: int(item[0][1:]))),
        **draft.sections,
        "model": {"python": as_function(draft.expressions)} if opaque else {"expressions": draft.expressions},
        "requirements": {"r": requirement},
        "target": goal,
    }
    return Trap(seed, kind, "python" if opaque else "formula", safe, truth, study, draft.expressions)


def _limit(draft: Draft, response: Response, target: float, safe: bool) -> float:
    """A limit that is just safe or just unsafe. Half of the safe bounded responses cannot reach theirs at all."""
    if safe and response.worst is not None and draft.sign() > 0:
        return response.worst * draft.uniform(1.002, 1.03)
    wanted = target * (draft.uniform(0.5, 0.75) if safe else draft.uniform(1.3, 2))
    return brentq(lambda limit: np.log(max(response.tail(limit), 1e-300) / wanted), *response.bracket, xtol=1e-10)


def _requirement(draft: Draft, response: Response, limit: float) -> str:
    """Add the model's output to the draft, as a margin or a demand in a random unit, and return the comparison."""

    def extreme(function, terms):
        terms = [terms[i] for i in draft.rng.permutation(len(terms))]
        return f"{function}({', '.join(terms)})" if len(terms) > 1 else f"({terms[0]})"

    unit = draft.log_uniform(1e-3, 1e6)
    if response.units or draft.sign() > 0:
        factors = response.units or [1] * len(response.modes)
        margins = [f"{unit * k}*({limit} - ({mode}))" for k, mode in zip(factors, response.modes, strict=True)]
        draft.expressions["margin"] = extreme("min", margins)
        return "margin >= 0"
    offset = draft.uniform(0, 20)
    draft.expressions["demand"] = f"{unit}*({offset} + {extreme('max', response.modes)})"
    return f"demand <= {unit * (offset + limit)}"
