"""Study files as editors save them."""

import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nprcore.errors import InputError
from nprcore.study.yamlfile import Document, read_document

TEXT = "name: Träger\nvariables:\n  b:\n    interval:\n      - 1e-3\n      - 2\n"
DATA = {"name": "Träger", "variables": {"b": {"interval": [0.001, 2]}}}
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.yaml"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_document(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    document = read(TEXT.replace("\n", end), encoding)
    assert document.data == DATA
    assert document.place(["variables", "b", "interval", 1]) == "line 6, variables.b.interval[1]"


@pytest.mark.parametrize("style", [{"indent": "\t"}, {"separators": (",", ":")}])
def test_json(read, style):
    data = DATA | {"𝜎": [None, True, "1", "a/b\t"]}
    assert read(json.dumps(data, **style)).data == data


def test_scalars_follow_yaml_1_2(read):
    data = read("1: [no, on, 2024-01-02, 1:30, 010, 100_000, -.inf, ~, True, '5', !!str 6]\nnull: 1.").data
    assert data == {"1": ["no", "on", "2024-01-02", "1:30", 10, 100000, -1e999, None, True, "5", "6"], "null": 1.0}


def test_tabs_that_do_not_indent(read):
    assert read("a:\t1\t# one\n\t\nb: '\t'\t\n").data == {"a": 1, "b": "\t"}


def test_merges_and_aliases_are_copies(read):
    data = read("a: &a {x: [1], y: 2}\nb: {y: 3, <<: *a}").data
    assert data["b"] == {"x": [1], "y": 3}
    assert data["b"]["x"] is not data["a"]["x"]


def test_places(read):
    assert read(TEXT).place(["variables", "b", "unit"]) == "line 3, variables.b.unit"
    assert str(Document(DATA, "study").error(["variables", "b"], "bad", "Mend.")) == "study, variables.b: bad. Mend."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3.*repeated.*line 1"),
        ("a: !!python/name:math.pi ''", "tag"),
        ("a:\n\tb: 1", "line 2.*Indent with spaces"),
        ("a:\n\u00a0\u00a0b: 1", "line 2.*non-breaking"),
        ("a:\u00a01\nb: 2", "line 1.*non-breaking"),
        ("a: “mm”", "curly"),
        ('a: "C:\\data"', "single quotes"),
        ("a: [1, 2\nb: 3\nc: 4", "closing brackets"),
        ("a: \x07", "control character"),
        ("a: &a [*a]", "inside its anchor"),
        ("a: 1\n---\nb: 2", "second document"),
        ("# nothing", "empty"),
        ("- 1", "a list"),
        (BOMB, "aliases"),
        ("a: " + "[" * 100_000, "nested"),
        ("#" * 1_000_001, "limit"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_other_code_pages_are_not_guessed(read):
    with pytest.raises(InputError, match="line 1.*code page"):
        read("name: Балка", "cp1251")
    assert read("name: Tr\xc3\xa4ger \xb5", "latin-1").data == {"name": "Träger µ"}


def test_not_a_file(tmp_path):
    with pytest.raises(InputError, match="folder"):
        read_document(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read_document(tmp_path / "absent.yaml")


PIECES = [*"a1:-[]{},\n\t\"'\\#?|>%! ", ": ", "&a ", "*a", "<<: ", "---\n", "%YAML 1.3\n", "\\UFFFFFFFF", "\\ud800"]


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=15).map("".join) | st.text(max_size=20))
def test_any_text_gives_data_or_an_input_error(read, text):
    with contextlib.suppress(InputError):
        json.dumps(read(text).data)
