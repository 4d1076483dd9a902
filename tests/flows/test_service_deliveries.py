import itertools
import json
from datetime import UTC, datetime

import fsspec
import pytest

from nprcore.errors import InputError, RunError
from nprpipe.flows.service.deliveries import Deliveries, Delivery
from nprpipe.flows.service.roots import admit, data_root
from nprpipe.flows.service.trigger import data_flags
from nprpipe.tasks.folder import Folder

NOW = datetime(2030, 1, 1, tzinfo=UTC)


@pytest.fixture
def root(tmp_path):
    for name in ("lab/a.csv", "lab/week/b.csv", "lab-private/c.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x\n1\n")
    (tmp_path / "lab/linked.csv").symlink_to(tmp_path / "lab-private/c.csv")
    (tmp_path / "lab/door").symlink_to(tmp_path / "lab-private")
    (tmp_path / "lab/loop").symlink_to(tmp_path / "lab/loop")
    return data_root(str(tmp_path / "lab"))


@pytest.mark.parametrize("pattern", ["a.csv", "{root}/a.csv", "file://{root}/a.csv", "week/*.csv"])
def test_data_under_a_root_is_admitted(root, pattern):
    assert admit(pattern.format(root=root), [root]).startswith(f"{root}/")


@pytest.mark.parametrize(
    "pattern",
    [
        "../lab-private/c.csv",
        "{root}-private/c.csv",
        "{root}-private/absent.csv",
        "{root}*/c.csv",
        "linked.csv",
        "*.csv",
        "door/c.csv",
        "*/c.csv",
        "loop",
        "week\\..\\..\\lab-private\\c.csv",
        "a.csv\0",
        "memory://lab/a.csv",
    ],
)
def test_data_elsewhere_is_refused(root, pattern):
    with pytest.raises(InputError, match="not under a data root"):
        admit(pattern.format(root=root), [root])


def test_with_no_root_nothing_is_admitted(root):
    with pytest.raises(InputError, match="--data-root"):
        admit(f"{root}/a.csv", [])


def test_a_url_root_is_a_prefix_of_whole_names():
    for name in ("lab/a.csv", "lab2/a.csv"):
        fsspec.filesystem("memory").pipe_file(f"/roots/{name}", b"x")
    roots = [data_root("memory://roots/lab/")]
    assert admit("*.csv", roots) == "memory://roots/lab/*.csv"
    for rest in ("2/a.csv", "/../lab2/a.csv", "/%2e%2e/lab2/a.csv", "/a.csv::memory://roots/lab2/a.csv"):
        with pytest.raises(InputError, match="not under a data root"):
            admit(f"memory://roots/lab{rest}", roots)


@pytest.mark.parametrize(
    "payload",
    [{"data": None}, {"data": ["a.csv"]}, {"data": {"one": 1}}, {"data": {"three": "a.csv"}}, {"data": "a.csv"}],
)
def test_a_malformed_payload_is_bad_input(root, payload):
    event = {"payload": json.dumps(payload), "received": NOW.isoformat()}
    with pytest.raises(InputError):
        Delivery.read(None, event, NOW, ["one", "two"], [root])


def test_a_delivery_cannot_date_itself_into_the_future():
    event = {"payload": "{}", "received": "2099-01-01T00:00:00+00:00"}
    assert Delivery.read(None, event, NOW, [], []).time.startswith("2030")


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_latest_delivery_of_each_name_holds_in_any_order(tmp_path, order):
    sent = [Delivery("1", {"a": "old", "b": "only"}), Delivery("2", {"a": "newer"}), Delivery("3", {"a": "newest"})]
    for delivery in (sent[index] for index in order):
        deliveries = Deliveries.load(Folder(tmp_path))
        if not deliveries.supersede(delivery):
            deliveries.add(delivery)
            deliveries.settle(delivery)
    assert Deliveries.load(Folder(tmp_path)).current == {"a": "newest", "b": "only"}


def test_a_damaged_record_is_not_taken_for_an_empty_one(tmp_path):
    (tmp_path / "deliveries.json").write_text("{")
    with pytest.raises(RunError, match="damaged"):
        Deliveries.load(Folder(tmp_path))


def test_data_flags():
    assert data_flags([]) is None
    assert data_flags(["lab/year=2030/a.csv"]) == "lab/year=2030/a.csv"
    assert data_flags(["sets.a=x.csv", "observations=y.csv"]) == {"sets.a": "x.csv", "observations": "y.csv"}
    with pytest.raises(InputError):
        data_flags(["x.csv", "y.csv"])
