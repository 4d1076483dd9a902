"""How many passes of sound studies the doubts about a laboratory's data withhold. `doubts_caught` has their power.

The variable DOUBTS_SHARE, such as 0.1, runs that share of the data sets.
"""

import math
import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from testbed.doubts import SOUND, summary_of
from testbed.table import Row

OTHER_DOUBTS = {
    "data-not-reproduced",
    "update-not-converged",
    "not-converged",
    "error-spans-target",
    "failed-runs",
    "short-reach",
    "surrogate-unsound",
    "surrogate-error",
}
"""Every code but these is counted, so a doubt that is added later is too."""

MOST_WITHHELD = 0.03
_DATA_SETS = 20  # for each chain
_NARROW = 1.3  # a target that is only just met, over the upper limit of the failure probability


def data_sets(count: int) -> range:
    return range(math.ceil(count * float(os.environ.get("DOUBTS_SHARE", 1))))


def withheld_by(summary) -> set[str] | None:
    """The counted doubts that alone stand between a study and a pass; None if it would not pass without them."""
    codes = {doubt["code"] for doubt in summary["doubts"]}
    return None if summary["verdict"] == "fail" or codes & OTHER_DOUBTS else codes


def wide_and_narrow(generate, rng, seed: int) -> list[set[str] | None]:
    """A study with unknowns only is drawn narrow or wide by its generator, and is judged once."""
    with tempfile.TemporaryDirectory() as name:
        study = generate(rng, folder := Path(name))
        summaries = [summary_of(study, folder, seed)]
        bounds = summaries[0]["requirements"]["r"].get("failure_probability")
        if bounds and 0 < (target := _NARROW * bounds["upper_ci"][1]) < study["target"]["failure_probability"]:
            summaries.append(summary_of(study | {"target": {"failure_probability": target}}, folder, seed))
    return [withheld_by(summary) for summary in summaries]


def _counted(passes: list[set[str]]) -> str:
    codes = Counter(code for own in passes for code in sorted(own))
    named = f" ({', '.join(f'`{code}` {count}' for code, count in codes.items())})" if codes else ""
    return f"{sum(map(bool, passes))} of {len(passes)}{named}"


def rows() -> Iterator[Row]:
    everything: list[set[str]] = []
    for k, (name, generate) in enumerate(SOUND.items()):
        found = [wide_and_narrow(generate, np.random.default_rng([k, seed]), seed) for seed in data_sets(_DATA_SETS)]
        found = [passes for own in found if (passes := [codes for codes in own if codes is not None])]
        alarms, most = sum(map(any, found)), int(stats.binom.ppf(0.95, len(found), MOST_WITHHELD))
        everything += (passes := [codes for own in found for codes in own])
        enough = 2 * len(found) >= len(data_sets(_DATA_SETS))
        reference = f"on at most {most} of {len(found)} data sets"
        yield Row(name, "passes withheld", reference, _counted(passes), enough and alarms <= most)
    share = float(np.mean([bool(codes) for codes in everything]))
    computed = f"{share:.1%}: {_counted(everything)}"
    yield Row("All chains", "passes withheld", f"at most {MOST_WITHHELD:.0%}", computed, share <= MOST_WITHHELD)
