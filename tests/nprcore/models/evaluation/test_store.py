"""The store of costly evaluations: damage costs runs, and never changes an answer."""

import numpy as np
import pytest

from nprcore.models.evaluation.store import Answer, EvaluationStore

KEYS = [np.float64(k).tobytes() for k in range(300)]


@pytest.fixture
def path(tmp_path):
    store = EvaluationStore(tmp_path / "runs.sqlite")
    store.add(KEYS, [Answer({"y": np.array(k / 7), "h": np.array([k, 1e-300])}) for k in range(300)])
    store.add([b"broken"], [Answer({}, "it crashed")])
    store.close()
    return store.path


def test_answers_come_back_exactly_and_failures_can_be_forgotten(path):
    store = EvaluationStore(path)
    worked, failed, absent = store.find([KEYS[3], b"broken", b"other"])
    assert (worked.outputs["y"], worked.outputs["h"].tolist()) == (3 / 7, [3, 1e-300])
    assert (failed.error, absent) == ("it crashed", None)
    store.forget_failures()
    assert [bool(answer) for answer in store.find([KEYS[3], b"broken"])] == [True, False]


def test_looking_creates_no_file(tmp_path):
    assert EvaluationStore(tmp_path / "none.sqlite").find(KEYS[:2]) == [None, None]
    assert not list(tmp_path.iterdir())


def test_damage_never_changes_an_answer(path):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    damaged = [b"", b"no database" * 99, whole[:5000], whole.replace(b"0.428571", b"0.928571")]
    damaged.append(whole.replace(b"checksum", b"checksun"))
    for _ in range(60):
        content = np.frombuffer(whole, np.uint8).copy()
        content[rng.integers(len(whole), size=3)] = rng.integers(256, size=3)
        damaged.append(content.tobytes())
    for content in damaged:
        path.write_bytes(content)
        store = EvaluationStore(path)
        assert all(answer is None or answer.outputs["y"] == k / 7 for k, answer in enumerate(store.find(KEYS)))
        store.add([b"new"], [Answer({"y": np.array(1.0)})])
        assert store.find([b"new"])[0].outputs["y"] == 1
        store.close()
