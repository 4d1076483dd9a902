"""The manual's studies and commands are run, or at the least checked."""

import itertools
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from nprcore.study.validation import validate
from nprcore.study.yamlfile import read_document
from nprpipe.flows.cli import parser
from nprpipe.tasks.cluster import ClusterFile

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("page", "report"), [("README.md", "beam"), ("docs/tutorial.md", "tie"), ("docs/python.md", "tie")]
)
def test_following_a_page_gives_a_report(page, report, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for file, language, text in blocks(ROOT / page):
        if file:
            (tmp_path / file).write_text(text, encoding="utf-8")
        elif language in ("sh", "python") and not text.startswith("make"):
            command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "results" / report / "report.html").stat().st_size > 5000


@pytest.mark.parametrize("example", [text for _, _, text in blocks(ROOT / "docs/library.md")], ids=itertools.count())
def test_the_examples_of_the_library_hold_in_ten_lines(example):
    assert len(example.splitlines()) <= 10 and "assert" in example
    exec(example, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_keys_flags_and_links_exist(page, tmp_path):
    for _, language, text in blocks(page):
        if language == "yaml":
            (tmp_path / "part.yaml").write_text(text, encoding="utf-8")
            document = read_document(tmp_path / "part.yaml")
            if document.data.keys() & {"class", "scheduler"}:
                ClusterFile.model_validate(document.data)
            else:
                validate(document)
        for line in text.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if line.startswith("npr "):
                assert "action" in parser().parse_args(shlex.split(line.rstrip(" &"), comments=True)[1:])
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_the_reference_is_that_of_the_schema():
    for name, content in runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == content, "run: python docs/make_reference.py"


@pytest.mark.parametrize("study", sorted(ROOT.glob("configs/*/study.yaml")), ids=lambda study: study.parent.name)
def test_the_json_schema_accepts_every_example(study):
    import json

    import jsonschema

    jsonschema.validate(read_document(study).data, json.loads((ROOT / "docs" / "study.schema.json").read_text()))
