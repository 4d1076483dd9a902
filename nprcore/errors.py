"""The two ways a run can stop. Anything else that is raised is a bug."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the place and a hint at the remedy.

    `mend` is another name for `hint`, both as an argument and as an attribute.
    """

    def __init__(self, problem: str, *, file: str = "", place: str = "", hint: str = "", mend: str = "") -> None:
        super().__init__(problem)
        self.problem, self.file, self.place, self.hint = problem, file, place, hint or mend

    @property
    def mend(self) -> str:
        return self.hint

    @mend.setter
    def mend(self, hint: str) -> None:
        self.hint = hint

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        text = f"{where}: {self.problem}" if where else self.problem
        return f"{text.rstrip('.')}. {self.hint}".strip()


class RunError(RuntimeError):
    """Sound input, but the run cannot go on: the solver keeps failing, the cap is reached, the cluster is gone."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A hint for a name that is not among the known ones."""
    names = list(known)
    lowered = {other.lower(): other for other in names}
    if close := difflib.get_close_matches(name.lower(), lowered, n=1):
        return f"Did you mean '{lowered[close[0]]}'?"
    return f"Use one of: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}." if names else ""
