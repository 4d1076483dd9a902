"""Where a table is, and the options that settle what its file leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from nprcore.errors import InputError

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Source:
    """`pattern` is a path, a glob or an fsspec URL. An option left as None is found from the file.

    `sheet` is a name, or a position counted from 1. `columns` maps a name in the study to its header in the file.
    `where` keeps the rows that have, in each column it names, one of the labels it lists.
    """

    pattern: str = field(repr=False)  # a URL may hold a password
    sheet: str | int | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    missing: Literal["error", "drop"] = "error"
    where: Mapping[str, Sequence[str]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{self.decimal!r} is not a decimal mark", hint='Use "." or ",".')
        if self.missing not in ("error", "drop"):
            raise InputError(f"{self.missing!r} is not a way to treat missing cells", hint="Use error or drop.")
        if self.separator is not None:
            separator = _SEPARATORS.get(self.separator.lower(), self.separator)
            if len(separator) != 1 or separator.isalnum() or separator in '"\r\n.+-':
                hint = 'Use one character, such as ";", or the word tab or space.'
                raise InputError(f"{self.separator!r} is not a separator", hint=hint)
            object.__setattr__(self, "separator", separator)
