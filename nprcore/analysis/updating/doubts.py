"""When an update withholds a pass. The updated set is then itself in doubt, so no error bar over it can be trusted."""

from nprcore.analysis.verdict import Doubt

NOT_REPRODUCED = Doubt("data-not-reproduced", "the model cannot reproduce the data")
NOT_CONVERGED = Doubt("update-not-converged", "the updating did not converge")
NOT_BOUNDED = Doubt("unbounded-parameter", "the tests do not bound a parameter that has no range")


def update_doubts(*, reproduces_data: bool, converged: bool, bounded: bool = True) -> list[Doubt]:
    sound = {NOT_REPRODUCED: reproduces_data, NOT_CONVERGED: converged, NOT_BOUNDED: bounded}
    return [doubt for doubt, holds in sound.items() if not holds]
