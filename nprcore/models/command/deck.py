"""What a solver is given for one point: its arguments, the user's files, and filled templates or `input.json`."""

import codecs
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nprcore.errors import InputError, suggest
from nprcore.models.bundle import Bundle, File, absolute, fingerprint, listed_files
from nprcore.models.command.outputs import OUTPUT_JSON
from nprcore.models.command.settings import CommandSettings
from nprcore.models.command.templates import Template

INPUT_JSON = "input.json"


@dataclass(frozen=True)
class Deck:
    """`unlisted` holds the arguments that name a file beside the study which the solver is not given."""

    arguments: tuple[Template, ...]
    bundle: Bundle
    templates: Mapping[str, Template]
    inputs: tuple[str, ...]
    unlisted: tuple[str, ...]

    @classmethod
    def load(
        cls, settings: CommandSettings, folder: Path, variables: Sequence[str], exclude: Sequence[Path] = ()
    ) -> "Deck":
        folder = absolute(folder)
        # A result left from a run by hand must never be read as the solver's answer.
        results = {output.file for output in settings.outputs.values()} or {OUTPUT_JSON}
        paths = {name: path for name, path in _listed(settings, folder, exclude).items() if name not in results}
        paths |= {target: _template_path(source, folder) for target, source in settings.templates.items()}
        bundle = Bundle.read(paths)
        templates = {
            file.name: _template(file, settings.templates[file.name], variables)
            for file in bundle.files
            if file.name in settings.templates
        }
        run = [f"./{settings.run[0]}" if settings.run[0] in paths else settings.run[0], *settings.run[1:]]
        arguments = tuple(Template.parse(text, variables, place="model.command.run") for text in run)
        used = {name for template in (*arguments, *templates.values()) for name in template.names}
        if templates and not used:
            hint = "Write {{NAME}} where the value of a variable belongs."
            raise InputError("no template has a placeholder", place="model.command.templates", hint=hint)
        given = {*paths, *results, INPUT_JSON}
        unlisted = tuple(
            text
            for text in settings.run
            if not text.startswith("/") and os.path.normpath(text) not in given and os.path.isfile(folder / text)  # noqa: PTH113
        )
        inputs = tuple(name for name in variables if name in used or not templates)
        return cls(arguments, bundle, templates, inputs, unlisted)

    @property
    def digest(self) -> str:
        return fingerprint(self.arguments, self.bundle.digest, sorted(self.templates), self.inputs)

    def write(self, folder: Path, point: Mapping[str, float]) -> list[str]:
        """Fill `folder` for one point, and return the command line."""
        for file in self.bundle.files:
            if file.name in self.templates:
                file = replace(file, content=self.templates[file.name].render(point).encode(errors="surrogateescape"))
            file.write(folder)
        if not self.templates:
            (folder / INPUT_JSON).write_text(json.dumps(point))
        return [argument.render(point) for argument in self.arguments]


def _listed(settings: CommandSettings, folder: Path, exclude: Sequence[Path]) -> dict[str, Path]:
    """The files by their place in a run's folder. One from outside the study's folder goes at the top."""
    paths: dict[str, Path] = {}
    for pattern in settings.files:
        named = absolute(folder / pattern)
        for path in listed_files([pattern], folder, place="model.command.files", exclude=exclude):
            outside = named.parent if path.is_relative_to(named) else path.parent
            name = path.relative_to(folder if path.is_relative_to(folder) else outside).as_posix()
            if paths.setdefault(name, path) != path:
                problem = f"{paths[name]} and {path} would both be copied to '{name}'"
                raise InputError(problem, place="model.command.files", hint="Rename one of them.")
    return paths


def _template_path(source: str, folder: Path) -> Path:
    if not os.path.isfile(path := absolute(folder / source)):  # noqa: PTH113 (false for an impossible name)
        hint = "Each entry is `file to write: its template`. " + suggest(source, (p.name for p in folder.iterdir()))
        raise InputError(f"there is no file '{source}' in {folder}", place="model.command.templates", hint=hint)
    return path


def _template(file: File, source: str, variables: Sequence[str]) -> Template:
    if file.content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError("the template is saved as UTF-16", file=source, hint="Save it as UTF-8.")
    return Template.parse(file.content.decode("utf-8-sig", errors="surrogateescape"), variables, file=source)
