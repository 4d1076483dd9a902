"""`npr init`: the example studies that ship with the package."""

import shutil
from pathlib import Path

import nprpipe.examples
from nprcore.errors import InputError, suggest

DEFAULT = "beam"


def available() -> dict[str, Path]:
    root = Path(nprpipe.examples.__file__).parent
    return {study.parent.name: study.parent for study in sorted(root.glob("*/study.yaml"))}


def about(example: Path) -> str:
    """The comment that opens its study file."""
    return (example / "study.yaml").read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def copy(name: str, folder: Path) -> Path:
    """Returns the new study file. Nothing is overwritten."""
    examples = available()
    if name not in examples:
        raise InputError(f"there is no example '{name}'", hint=suggest(name, examples))
    files = [path for path in sorted(examples[name].iterdir()) if path.is_file()]
    for taken in [folder] * folder.is_file() + [folder / f.name for f in files if (folder / f.name).exists()]:
        raise InputError("already exists", file=str(taken), hint=f"Name another folder: `npr init {name} DIR`.")
    folder.mkdir(parents=True, exist_ok=True)
    for path in files:
        shutil.copyfile(path, folder / path.name)
    return folder / "study.yaml"
