"""Reads a TOML file into a model, and turns each mistake into a line that names the key and the fix."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError
from pydantic_core import ErrorDetails

from edge_agent.errors import UserError, suggest
from edge_agent.input_limits import check_toml, check_values
from edge_agent.run_files import note_named_files
from edge_agent.text_file import read_text

MAX_MIB = 1
MAX_MISTAKES = 20

_FIXES = {
    "greater_than": "{input} is too low: it must be above {gt:g}",
    "greater_than_equal": "{input} is too low: it must be at least {ge:g}",
    "less_than": "{input} is too high: it must be below {lt:g}",
    "less_than_equal": "{input} is too high: it must be at most {le:g}",
    "finite_number": "{input} is not a finite number: give the real value",
    "float_type": "{input} is not a number: write digits alone, without quotes or a unit",
    "int_type": "{input} is not a whole number: write digits alone, without quotes or a unit",
    "bool_type": "{input} is neither true nor false: write one of those, without quotes",
    "string_type": "{input} is not text: put it in double quotes",
    "string_too_long": "it is too long: use at most {max_length} characters",
    "string_too_short": "it is empty: give it a value",
    "list_type": "{input} is not a list: put it in [square brackets]",
    "dict_type": "{input} is not a table: write it as {{ key = value }}",
    "model_type": "{input} is not a table: write it as {{ key = value }}",
    "too_short": "it has too few entries: give at least {min_length}",
    "too_long": "it has too many entries: give at most {max_length}",
    "literal_error": "{input} is not known: use {expected}",
    "value_error": "{error}",
}

Location = tuple[int | str, ...]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


T = TypeVar("T", bound=Table)


def from_text(parse: Callable[[str], object]) -> PlainValidator:
    def validate(value: object) -> object:
        if not isinstance(value, str):
            raise ValueError(f"{value} is not text: put it in double quotes")
        return parse(value)

    return PlainValidator(validate)


def load_toml(path: Path, model: type[T]) -> T:
    """Validators find the file's folder in their context, under "folder"."""
    return validated(read_tables(path), model, str(path), path.parent)


def read_tables(path: Path) -> dict[str, Any]:
    """Every TOML file of a user's is read here, within the limits of `input_limits`."""
    text = read_text(path, MAX_MIB)
    try:
        check_toml(text)
        tables = tomllib.loads(text)
        check_values(tables)
    except tomllib.TOMLDecodeError as error:
        raise UserError(
            f'{path} is not valid TOML: {error}. Write key = value, with text in "straight quotes"'
        ) from error
    except ValueError as error:
        raise UserError(f"{path}: {error}") from error
    note_named_files(tables, path.parent)
    return tables


def validated(tables: dict[str, Any], model: type[T], source: str, folder: Path) -> T:
    try:
        return model.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        lines = _explain(model, error.errors()[:MAX_MISTAKES])
        raise UserError("\n".join(f"{source}: {line}" for line in lines)) from error


def _explain(root: type[BaseModel], errors: list[ErrorDetails]) -> Iterator[str]:
    meant = {
        (
            *error["loc"][:-1],
            *get_close_matches(str(error["loc"][-1])[:100], _keys(root, error["loc"][:-1]), n=1),
        )
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    for error in errors:
        if not (error["type"] == "missing" and error["loc"] in meant):  # A misspelling is one mistake.
            problem = _problem(root, error)
            yield f"{_name(root, error['loc'])}: {problem}" if error["loc"] else problem


def _problem(root: type[BaseModel], error: ErrorDetails) -> str:
    kind, location = error["type"], error["loc"]
    key = str(location[-1]) if location else ""
    is_top_table = len(location) == 1 and bool(_keys(root, location))
    if kind == "extra_forbidden":
        homes = [name for name in root.model_fields if name != location[0] and key in _keys(root, (name,))]
        if homes:
            return f"this key belongs elsewhere: move it under {' or '.join(_name(root, (home,)) for home in homes)}"
        return f"there is no such key: {suggest(key, _keys(root, location[:-1]))}"
    if kind == "missing" and (fields := _keys(root, location)):
        return f"this table is missing: add it, with {', '.join(n for n in fields if fields[n].is_required())}"
    if kind == "missing":
        example = (_keys(root, location[:-1])[key].examples or ["..."])[0]
        return f"this key is missing: add a line such as {key} = {example}"
    if kind in ("list_type", "model_type") and is_top_table:
        return f"it has the wrong brackets: head the table with {_name(root, location)}"
    shown = repr(error["input"])[:60]
    return _FIXES[kind].format(input=shown, **error.get("ctx", {})) if kind in _FIXES else error["msg"]


def _keys(root: type[BaseModel], location: Location) -> dict[str, Any]:
    """The fields of the table at `location`; none if that is not a table."""
    table, skip_a_name = root, False
    for part in (part for part in location if isinstance(part, str)):
        if skip_a_name:
            skip_a_name = False
            continue
        annotation = table.model_fields[part].annotation if part in table.model_fields else None
        if (inner := _model_in(annotation)) is None:
            return {}
        table, skip_a_name = inner, get_origin(annotation) is dict
    return dict(table.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _name(root: type[BaseModel], location: Location) -> str:
    first, *rest = (part if isinstance(part, str) else f"#{part + 1}" for part in location if part != 0)
    if _keys(root, (first,)):
        first = f"[[{first}]]" if get_origin(root.model_fields[first].annotation) is list else f"[{first}]"
    return " ".join((first, *rest))
