"""Reads a site file, and turns each mistake in it into a line that names the key and the fix."""

from __future__ import annotations

import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from edge_agent.config.schema import SiteFile
from edge_agent.errors import UserError, suggest
from edge_agent.text_file import read_text

MAX_MIB = 1

_FIXES = {
    "greater_than": "{input} is too low: it must be above {gt:g}",
    "greater_than_equal": "{input} is too low: it must be at least {ge:g}",
    "less_than": "{input} is too high: it must be below {lt:g}",
    "less_than_equal": "{input} is too high: it must be at most {le:g}",
    "finite_number": "{input} is not a finite number: give the real value",
    "float_type": "{input} is not a number: write digits alone, without quotes or a unit",
    "int_type": "{input} is not a whole number: write digits alone, without quotes or a unit",
    "string_type": "{input} is not text: put it in double quotes",
    "string_too_long": "it is too long: use at most {max_length} characters",
    "string_pattern_mismatch": "{input} is not a folder's name: give one, such as 'state'",
    "literal_error": "{input} is not known: use {expected}",
    "value_error": "{error}",
}


class Site(NamedTuple):
    file: SiteFile
    state_dir: Path


def load_site(path: Path) -> Site:
    text = read_text(path, MAX_MIB)
    try:
        tables = tomllib.loads(text)
    except RecursionError as error:
        raise UserError(f"{path} nests too deeply: check that it is a site file") from error
    except ValueError as error:
        raise UserError(
            f'{path} is not valid TOML: {error}. Write key = value, with text in "straight quotes"'
        ) from error
    try:
        file = SiteFile.model_validate(tables)
    except ValidationError as error:
        raise UserError("\n".join(f"{path}: {line}" for line in _explain(error.errors()))) from error
    if "\ufffd" in file.site.state_dir + file.charge[0].name:
        raise UserError(f"{path}: state_dir or the charge's name is not UTF-8 text: save the file as UTF-8")
    return Site(file, (path.parent / Path(file.site.state_dir).expanduser()).absolute())


def _explain(errors: list[ErrorDetails]) -> list[str]:
    paths = [tuple(part for part in error["loc"] if isinstance(part, str)) for error in errors]
    meant = {
        (*path[:-1], *get_close_matches(path[-1], _table(path[:-1]).model_fields, n=1))
        for path, error in zip(paths, errors, strict=True)
        if error["type"] == "extra_forbidden"
    }
    return [
        f"{_name(path)}: {_problem(path, error)}" if path else _problem(path, error)
        for path, error in zip(paths, errors, strict=True)
        if not (error["type"] == "missing" and path in meant)  # A misspelling is one mistake, not two.
    ]


def _problem(path: tuple[str, ...], error: ErrorDetails) -> str:
    kind = error["type"]
    if kind == "extra_forbidden":
        homes = [name for name in SiteFile.model_fields if path[-1] in _table((name,)).model_fields]
        if homes:
            return (
                f"this key belongs elsewhere: move it under {' or '.join(_name((home,)) for home in homes)}"
            )
        return f"there is no such key: {suggest(path[-1], _table(path[:-1]).model_fields)}"
    if kind == "missing" and len(path) == 1:
        keys = [name for name, field in _table(path).model_fields.items() if field.is_required()]
        return f"this table is missing: add it, with {', '.join(keys)}"
    if kind == "missing":
        examples = _table(path[:-1]).model_fields[path[-1]].examples or ["..."]
        return f"this key is missing: add a line such as {path[-1]} = {examples[0]}"
    if kind in ("list_type", "model_type"):
        return f"it has the wrong brackets: head the table with {_name(path)}"
    shown = repr(error["input"])[:60]
    return _FIXES[kind].format(input=shown, **error.get("ctx", {})) if kind in _FIXES else error["msg"]


def _table(path: tuple[str, ...]) -> type[BaseModel]:
    if not path:
        return SiteFile
    annotation: Any = SiteFile.model_fields[path[0]].annotation
    table: type[BaseModel] = (get_args(annotation) or (annotation,))[0]
    return table


def _name(path: tuple[str, ...]) -> str:
    field = SiteFile.model_fields.get(path[0])
    if field is None:
        return path[0]
    header = f"[[{path[0]}]]" if get_origin(field.annotation) is list else f"[{path[0]}]"
    return " ".join((header, *path[1:]))
