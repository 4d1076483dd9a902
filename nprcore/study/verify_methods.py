"""What each value of `verify.method` means."""

from dataclasses import dataclass

from nprcore.reliability.index.foam_soam import APPROXIMATIONS
from nprcore.reliability.probability.estimators import ESTIMATORS
from nprcore.reliability.probability.plan import AUTO


@dataclass(frozen=True)
class VerifyMethod:
    estimator: str = AUTO
    approximation: str | None = None
    niss: bool = False  # whether the extremes over the set are located from one reweighted sample


VERIFY_METHODS = {
    **{name: VerifyMethod(estimator=name) for name in ESTIMATORS},
    "niss": VerifyMethod(niss=True),
    **{name: VerifyMethod(approximation=name) for name in APPROXIMATIONS},
}
