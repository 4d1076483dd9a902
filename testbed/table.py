"""Rows of measured figures, and the docs page that holds them."""

import importlib
import re
import sys
from dataclasses import dataclass

from testbed.paths import DOCS


@dataclass(frozen=True)
class Row:
    topic: str
    quantity: str
    reference: str
    computed: str
    ok: bool

    def __str__(self) -> str:
        cells = (self.topic, self.quantity, self.reference, self.computed, "yes" if self.ok else "**no**")
        return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def refresh(package: str, page: str) -> int:
    """Run the modules named on the command line, or all that `page` has a table for, and rewrite their tables.

    A module's table stands between `<!-- NAME -->` and `<!-- end -->`. Returns an exit status.
    """
    path = DOCS / page
    known = [name for name in re.findall(r"<!-- (\w+) -->", path.read_text()) if name != "end"]
    held = True
    for name in sys.argv[1:] or known:
        lines = ["| Case | Quantity | Reference or target | Computed | Holds |", "|---|---|---|---|---|"]
        for row in importlib.import_module(f"{package}.{name}").rows():
            print(row, flush=True)
            lines.append(str(row))
            held &= bool(row.ok)
        before, marker, rest = path.read_text().partition(f"<!-- {name} -->\n")
        if marker:
            path.write_text(before + marker + "\n".join(lines) + "\n" + rest[rest.index("<!-- end -->") :])
    return 0 if held else 1
