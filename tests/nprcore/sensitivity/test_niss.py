import numpy as np
import pytest
from scipy.special import ndtr

from nprcore.errors import InputError
from nprcore.sensitivity.components import Components
from testbed.support import normal, verified

VARIABLES = {"x": normal([-0.4, 0.4], 1), "y": normal([-0.1, 0.1], 1), "e": {"interval": [-0.2, 0.2]}}


def by_niss(requirement, variables=VARIABLES, **settings):
    return verified(
        {"variables": variables, "requirements": {"g": requirement}, "verify": {"method": "niss", **settings}}
    )


@pytest.mark.parametrize("variant", ["hybrid", "global"])
def test_bounds_and_sobol_indices_match_closed_forms(variant):
    result = by_niss("x + y + e <= 2", variant=variant)
    entry, expected = result["system"], ndtr(np.array([-2.7, -1.3]) / 2**0.5)
    assert [entry["failure_probability"][side] for side in ("lower", "upper")] == pytest.approx(expected, rel=0.1)
    assert [entry["niss"][side] for side in ("lower", "upper")] == pytest.approx(expected, rel=0.25)
    first = {
        index["parameters"][0]: index["index"] for index in entry["niss"]["sobol"] if len(index["parameters"]) == 1
    }
    assert first == pytest.approx({"x.mean": 16 / 21, "e": 4 / 21, "y.mean": 1 / 21}, abs=0.07)
    curves = result["tables"]["niss-components"]
    assert np.all((curves["lower"] <= curves["effect"]) & (curves["effect"] <= curves["upper"]))


def test_local_components_are_cuts_through_the_middle():
    curves = by_niss("x <= 1", {"x": normal([-0.5, 0.5], 1)}, variant="local")["tables"]["niss-components"]
    assert curves["effect"] == pytest.approx(ndtr(curves["value"] - 1) - ndtr(-1), abs=0.005)


def test_local_refuses_an_unknown_that_it_cannot_reweight():
    with pytest.raises(InputError, match="'e' directly"):
        by_niss("x + e <= 2", variant="local")


def test_degenerate_weights_give_a_warning_and_no_pass():
    study = {"variables": VARIABLES, "requirements": {"g": "x + y <= 7"}, "target": {"failure_probability": 0.01}}
    result = verified(study | {"verify": {"method": "niss"}})
    assert "degenerated" in result["warnings"][0]
    assert result["verdict"] == "undecided"


def test_components_recover_a_function_and_its_variances():
    x = np.random.default_rng(0).uniform(-1, 1, (20_000, 3))
    values = (5 + 2 * x[:, 0] + x[:, 1] ** 2 + 3 * x[:, 0] * x[:, 2])[:, None]
    fitted = Components.fit(x, values, 2, [(0, 2)])
    assert fitted(x) == pytest.approx(values)
    assert fitted.variances(x)[:, 0] == pytest.approx([4 / 3, 4 / 45, 0, 1], rel=0.05, abs=1e-9)
