import pytest

from nprcore.analysis import wording
from nprpipe.tasks.history import PastRun
from nprpipe.tasks.report import formats, trend

CALLS = {"stages": {"verify": {"model_calls": 1234}}}


def over_a_set(index, target=1.0, verdict="pass", **more):
    entry = {"verdict": verdict, "index": index, "safe_fraction": 1.0, "failed_fraction": 0.0, **more}
    return {
        "verdict": verdict,
        "target": {"index": target},
        "verification": {"kind": "set"},
        "requirements": {"r": entry},
        "system": entry,
    }


@pytest.mark.parametrize(
    ("summary", "words"),
    [
        (over_a_set(1.2), "the whole uncertainty set is safe"),
        (over_a_set(1.2, proved=True, proved_index=1.1), "This is proved by interval arithmetic."),
        (over_a_set(1.2, target=0.5, proved=True, proved_index=0.5), "is safe. The target is proved"),
        (over_a_set(1.2) | CALLS, "not a proof: it rests on a search for failure, in 1,234 model calls."),
        (over_a_set(1.2) | {"verification": {"kind": "probability"}}, "not a proof: it rests on samples."),
        (over_a_set(1.2) | {"requirements": {"a": {"proved": True}, "b": {}}}, "For b this rests on a search"),
        (over_a_set(0.9, target=0.8), "though part of the uncertainty set fails"),
        (over_a_set(1.2, fuzzy_index=0.9), "over the core of the fuzzy set"),
        (over_a_set(1.2) | {"design": {}}, "The design found meets"),
        (over_a_set(1.2) | {"surrogate": {}}, "rests on a Kriging surrogate"),
        (over_a_set(1.2) | {"update": {"reproduces_tests": False}}, "may be too small"),
        (over_a_set(1.2) | {"verdict": "undecided", "doubts": [{"text": "of this"}]}, "no pass is given: of this"),
        (over_a_set(1.2, verdict="undecided") | {"doubts": [{"text": "a"}, {"text": "b"}]}, ": a; b. For r:"),
        (over_a_set(0.999996, verdict="fail"), "index 0.999996"),
    ],
)
def test_a_statement_claims_no_more_than_was_shown(summary, words):
    assert words in wording.statement(summary)


def test_a_set_is_called_proved_safe_only_if_all_of_it_was():
    answers = [wording.answer(over_a_set(1.2, proved=True, proved_index=scale)["system"]) for scale in (0.5, 1)]
    assert [answer.endswith("is safe (proved)") for answer in answers] == [False, True]


def test_a_proved_index_is_rounded_down():
    shown = [wording.proof({"proved_index": value, "proof_boxes": 1}) for value in (1.26789, 0.99999, 1.1)]
    assert shown == [f"the index is at least {value} (1 box)" for value in ("1.267", "0.9999", "1.1")]


def test_numbers():
    assert [wording.limit(p) for p in (1e-3, 1.35e-3, 0.05)] == ["1e-3", "1.35e-3", "0.05"]
    shown = [formats.number(x) for x in (70803.2, 1.5e-7, 2.1e11, -0.0, None, float("nan"))]
    assert shown == ["70,803", "1.5e-7", "2.1e11", "0", "–", "–"]
    assert formats.span([1000.01, 1000.02]) == "1,000.01 to 1,000.02"


def test_a_parameter_takes_its_variables_unit_only_where_it_has_it():
    units = [formats.unit(f"F.{part}", {"F": "kN"}) for part in ("mean", "variance", "skewness")]
    assert units == ["kN", "(kN)²", ""]


def test_the_chart_of_bounds_holds_zero_and_passes_over_other_kinds_of_result():
    def past(**entry):
        provenance = {"inputs": {"data": str(entry)}, "seed": 1, "versions": {}}
        return PastRun("", {"requirements": {"r": entry}, "system": entry}, provenance)

    bounds = [{"lower": 0.0, "upper": 0.2}, {"lower": 1e-9, "upper": 1e-4}]
    entries = trend.distinct([past(index=2.0), *(past(failure_probability=b) for b in bounds)])
    assert [entry.changed for entry in entries] == [[], ["data"]]
    chart = trend.chart(entries, {"failure_probability": 1e-3})
    first, second = chart["marks"]
    assert chart["box"]["top"] <= first["high"] < chart["target"] < second["high"] < second["low"] < first["low"]
    assert first["low"] == chart["box"]["bottom"]
