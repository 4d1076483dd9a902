"""Where the examples, the manual and the data are."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
DOCS = ROOT / "docs"
DATA = ROOT / "testbed" / "data"
VIRKLER = ROOT.parent / "shared" / "data" / "virkler"
"""Virkler's measurements of crack growth. They are not shipped, so what needs them is skipped where they are absent."""
LAB = VIRKLER.parent / "lab"
"""Published laboratory data, which are not shipped either."""
