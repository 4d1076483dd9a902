"""A trap as the files that a user would write."""

from pathlib import Path

from ruamel.yaml import YAML

from testbed.traps.generator import Trap

PREAMBLE = """from functools import reduce

from numpy import abs, cos, exp, hypot, log, maximum, minimum, where


def max(*values):
    return reduce(maximum, values)


def min(*values):
    return reduce(minimum, values)


"""


def write(case: Trap, folder: Path) -> Path:
    """Write `study.yaml`, with `model.py` for a Python model, and return the study's path."""
    folder.mkdir(parents=True, exist_ok=True)
    study = case.study | {"seed": case.seed}
    if case.form == "python":
        *_, output = case.expressions
        lines = [f"def model({', '.join(study['variables'])}):"]
        lines += [f"{name} = {formula}" for name, formula in case.expressions.items()]
        lines += [f'return {{"{output}": {output}}}\n']
        (folder / "model.py").write_text(PREAMBLE + "\n    ".join(lines))
        study["model"] = {"python": "model.py:model"}
    quantity = "index" if case.asks_index else "greatest failure probability"
    yaml = YAML(typ="safe")
    yaml.sort_base_mapping_type_on_output = False
    with (folder / "study.yaml").open("w") as file:
        file.write(f"# A synthetic problem ({case.kind}). Its true {quantity} is {case.truth:.6g}.\n")
        yaml.dump(study, file)
    return folder / "study.yaml"
