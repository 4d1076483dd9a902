"""When an update withholds a pass. The updated set is then itself in doubt, so no error bar over it can be trusted."""

from nprcore.analysis.verdict import Doubt

NOT_REPRODUCED = Doubt("data-not-reproduced", "the model cannot reproduce the data")
NOT_CONVERGED = Doubt("update-not-converged", "the updating did not converge")


def update_doubts(*, reproduces_data: bool, converged: bool) -> list[Doubt]:
    return [doubt for doubt, sound in ((NOT_REPRODUCED, reproduces_data), (NOT_CONVERGED, converged)) if not sound]
