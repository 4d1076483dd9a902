"""CalculiX against closed forms for elastic buckling."""

import shutil

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.optimize import brentq

from nprcore.models.command.model import CommandModel
from nprcore.study.command_schema import CommandSpec
from testbed.paths import CONFIGS

pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")

EXAMPLE = CONFIGS / "calculix"
STUDY = YAML(typ="safe").load(EXAMPLE / "study.yaml")
SETTINGS = CommandSpec(**STUDY["model"]["command"]).settings()

COLUMN = """*NODE
{nodes}
*ELEMENT, TYPE=B32R, ELSET=ALL
{elements}
*MATERIAL, NAME=STEEL
*ELASTIC
{{{{E:.10e}}}}, 0.3
*BEAM SECTION, ELSET=ALL, MATERIAL=STEEL, SECTION=RECT
60, {{{{depth:.10e}}}}
0, 0, 1
*BOUNDARY
1, 1, 6
*STEP
*BUCKLE
1, 1e-8
*CLOAD
41, 2, -1000
*END STEP
""".format(
    nodes="\n".join(f"{i + 1}, 0, {50 * i}, 0" for i in range(41)),
    elements="\n".join(f"{i + 1}, {2 * i + 1}, {2 * i + 2}, {2 * i + 3}" for i in range(20)),
)


def test_cantilever_buckles_at_eulers_load(tmp_path):
    (tmp_path / "frame.inp").write_text(COLUMN)
    E, depth = np.array([210000, 2e5 / 3]), np.array([40, 50.0])
    result = CommandModel.load(SETTINGS, tmp_path, variables=["E", "depth"]).evaluate({"E": E, "depth": depth}, 2)
    euler = np.pi**2 * E * (60 * depth**3 / 12) / (2 * 2000) ** 2
    assert 1000 * result.outputs["buckling_load"] == pytest.approx(euler, rel=0.01)


def test_example_frame_sways_near_the_closed_form_and_reports_a_bad_deck(tmp_path):
    """With pinned feet, kh tan(kh) = 6 (I_beam / span) / (I_column / h), where k^2 = P / (E I_column)."""
    model = CommandModel.load(SETTINGS, EXAMPLE, variables=list(STUDY["variables"]))
    model.keep = str(tmp_path / "failed")
    values = {"E": np.array([210000, -1]), "column_depth": np.full(2, 100), "beam_depth": np.full(2, 140)}
    result = model.evaluate(values, 2)
    kh = brentq(lambda kh: kh * np.tan(kh) - 6 * 1.4**3 * 4000 / 6000, 0.1, 1.57)
    sway = (kh / 4000) ** 2 * 210000 * 150 * 100**3 / 12
    assert 1000 * result.outputs["buckling_load"][0] == pytest.approx(sway, rel=0.03)
    assert list(result.errors) == [1] and "*ERROR" in result.errors[1]
