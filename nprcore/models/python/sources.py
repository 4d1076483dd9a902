"""What a Python model needs and takes, read from its source without running it."""

import ast
import os
import warnings
from collections.abc import Iterator, Sequence
from importlib.machinery import all_suffixes
from inspect import Parameter
from pathlib import Path

from nprcore.errors import InputError
from nprcore.models.bundle import absolute, in_results


def parse(path: Path, folder: Path) -> ast.Module:
    name = os.path.relpath(path, folder)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(path.read_bytes(), name)
    except SyntaxError as error:
        place = f"line {error.lineno}" if error.lineno else ""
        raise InputError(f"syntax error: {error.msg}", file=name, place=place) from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot be read as Python ({error})", file=name) from None


def needed_files(entry: Path, listed: Sequence[Path], folder: Path, exclude: Sequence[Path] = ()) -> set[Path]:
    """`entry`, `listed`, the modules beside `entry` that they import, and the data files that any of them names."""
    found = {entry, *listed}
    imported, others, read = [entry], [path for path in listed if path.suffix == ".py"], set()
    while imported or others:
        is_imported = bool(imported)
        path = (imported or others).pop()
        found.add(path)
        if path in read or path.suffix != ".py":
            continue
        read.add(path)
        try:
            tree = parse(path, folder)
        except InputError:
            if is_imported:
                raise
            continue
        (imported if is_imported else others).extend(_imported_files(tree, path, entry.parent))
        named = [*_named_files(tree, {path.parent, entry.parent})]
        if path.name == "__init__.py":
            named += path.parent.rglob("*.py")
        others += [file for file in named if not in_results(file, folder, exclude)]
    return found


def _imported_files(tree: ast.Module, path: Path, top: Path) -> Iterator[Path]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_files(top, alias.name)
        elif isinstance(node, ast.ImportFrom):
            base = absolute(path.joinpath(*[".."] * node.level)) if node.level else top
            for alias in node.names:
                yield from _module_files(base, f"{node.module or ''}.{alias.name}".lstrip("."))


def _module_files(base: Path, dotted: str) -> Iterator[Path]:
    for part in dotted.split("."):
        candidates = [base / part / "__init__.py", *(base / (part + suffix) for suffix in all_suffixes())]
        yield from (path for path in candidates if path.is_file())
        base /= part


def _named_files(tree: ast.Module, bases: set[Path]) -> Iterator[Path]:
    """Files named by one string, or by several, as in `here / "data" / "steel.csv"`."""
    written = {id(node) for call in ast.walk(tree) for target in _write_targets(call) for node in ast.walk(target)}
    texts = {
        node.value
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in written
    }
    names = [text for text in texts if text.strip("./") and len(text) < 256 and not text.startswith("/")]
    pending, seen = list(bases), {base.resolve() for base in bases}
    while pending:
        base = pending.pop()
        for name in sorted(names):
            path = absolute(base / name)
            if os.path.isfile(path):  # noqa: PTH113 (false, not an error, for an impossible name)
                yield path
            elif os.path.isdir(path) and path.resolve() not in seen:  # noqa: PTH112
                seen.add(path.resolve())
                pending.append(path)


def _write_targets(node: ast.AST) -> list[ast.expr]:
    """The path in a call that writes a file. A model's own log must not change its hash."""
    if not isinstance(node, ast.Call):
        return []
    name = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
    owner = [node.func.value] if isinstance(node.func, ast.Attribute) else []
    if name in ("write_text", "write_bytes"):
        return owner
    if name in ("save", "savez", "savetxt", "savefig", "to_csv"):
        return node.args[:1]
    modes = [*node.args[-1:], *(keyword.value for keyword in node.keywords if keyword.arg == "mode")]
    if name == "open" and any(getattr(mode, "value", None) in ("w", "a", "x", "wb", "ab", "xb") for mode in modes):
        return owner + node.args[:1]
    return []


def parameters_of(tree: ast.Module, name: str) -> list[Parameter] | None:
    """The parameters of the top-level `def` called `name`, or None if only running the file can tell."""
    binding = [statement for statement in tree.body if {name, "*"} & set(bound_names(statement))]
    if not binding or not isinstance(definition := binding[-1], ast.FunctionDef):
        return None
    given = definition.args
    positional = [*given.posonlyargs, *given.args]
    optional = {argument.arg for argument in positional[len(positional) - len(given.defaults) :]}
    optional |= {argument.arg for argument, value in zip(given.kwonlyargs, given.kw_defaults, strict=True) if value}
    kinds = [
        (given.posonlyargs, Parameter.POSITIONAL_ONLY),
        ([*given.args, *given.kwonlyargs], Parameter.KEYWORD_ONLY),
        ([given.kwarg] if given.kwarg else [], Parameter.VAR_KEYWORD),
    ]
    return [
        Parameter(argument.arg, kind, default=None if argument.arg in optional else Parameter.empty)
        for arguments, kind in kinds
        for argument in arguments
    ]


def bound_names(node: ast.AST) -> Iterator[str]:
    """The names that a statement gives a value to in its own scope, with `*` for a star import."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    else:
        for child in ast.iter_child_nodes(node):
            yield from bound_names(child)
