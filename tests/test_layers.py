"""The shape that `docs/architecture.md` describes. Every import counts, those inside functions too."""

import ast
import graphlib
import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = {"nprcore": "nprcore", "tasks": "nprpipe.tasks", "flows": "nprpipe.flows"}
LAYERS = [
    "nprpipe.flows",
    "nprpipe.tasks",
    "analysis",
    "study",
    "library",
    "design",
    "sensitivity",
    "updating",
    "reliability",
    "surrogates",
    "models",
    "sets distributions features",
    "tables",
    "formula",
    "numerics",
    "arrays errors input_limits parallel remote version",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__"): path
    for folder, package in PACKAGES.items()
    for path in (ROOT / folder).rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                yield whole if (whole := f"{node.module}.{alias.name}") in MODULES else node.module


GRAPH = {name: {other for other in imported(path) if other in MODULES} - {name} for name, path in MODULES.items()}


def layer(module):
    top, _, rest = module.partition(".")
    own = rest.partition(".")[0]
    return f"{top}.{own}" if top == "nprpipe" else own or "library"  # `nprcore` itself exports the library


def test_imports_go_downward_only():
    upward = [(a, b) for a, others in GRAPH.items() for b in others if DEPTH[layer(b)] < DEPTH[layer(a)]]
    assert not upward


@pytest.mark.parametrize("depth", range(2, 6))
def test_there_is_no_cycle(depth):
    """Among the packages at each depth, each taken whole, and so at the last among the modules."""
    graph = {}
    for name, others in GRAPH.items():
        if name != "nprcore":
            own, *imports = (".".join(module.split(".")[:depth]) for module in [name, *others])
            graph.setdefault(own, set()).update(set(imports) - {own})
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph)
    assert max(name.count(".") for name in GRAPH) < 5


def test_the_mathematics_needs_no_orchestration():
    for name, path in MODULES.items():
        if name.startswith("nprcore"):
            assert not {other.split(".")[0] for other in imported(path)} & {"prefect", "dask", "distributed"}, name


def test_no_folder_is_crowded_and_no_file_is_long():
    counts = Counter(path.parent for path in MODULES.values() if path.name != "__init__.py")
    assert {folder: count for folder, count in counts.items() if count > 15} == {}
    assert [path for path in MODULES.values() if len(path.read_text(encoding="utf-8").splitlines()) > 400] == []


@pytest.mark.parametrize("folder", ["tests", "validation", "benchmarks", "testbed"])
def test_tests_and_studies_share_only_the_testbed(folder):
    others = {"tests", "validation", "benchmarks"} - {folder}
    for path in (ROOT / folder).rglob("*.py"):
        assert not {name.split(".")[0] for name in imported(path)} & others, path


def test_every_package_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert {name for name, path in MODULES.items() if path.name == "__init__.py"} == {*listed} - {"nprpipe.examples"}


def test_the_modules_that_the_manual_names_exist():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    named = re.findall(r"`(\w+/[\w/]+\.py)`", pages)
    assert named and [name for name in named if not any((ROOT / top / name).exists() for top in ("", "nprcore"))] == []
