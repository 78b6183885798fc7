"""Keeps the outputs of a command from overwriting its inputs, or each other.

Whatever reads a user's file notes it here, and a command claims each output before it starts work. The later of
the two calls is the one that refuses, so their order does not matter.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError

RECORDS = ("edge-agent.db", "edge-agent.db.peaks", "edge-agent.db-wal", "edge-agent.db-shm", "commissioning.json")
"""The files of a state folder."""


@dataclass
class _Run:
    inputs: set[Path] = field(default_factory=set)
    outputs: set[tuple[str, Path]] = field(default_factory=set)
    """Each with the flag that names it."""


_run: _Run | None = None


@contextmanager
def one_run() -> Iterator[None]:
    """Outside this, as when the package is used as a library, nothing is remembered."""
    global _run
    _run = _Run()
    try:
        yield
    finally:
        _run = None


def note_input(path: Path) -> None:
    if _run:
        _run.inputs.add(path)
        for flag, output in _run.outputs:
            _require_apart(flag, output, path, f"{path}, which is an input")


def note_named_files(tables: dict[str, Any], folder: Path) -> None:
    """Note the files that a TOML file names, whether or not this command reads them."""
    for key, value in tables.items():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                note_named_files(each, folder)
        if not isinstance(value, str):
            continue
        if key == "file" or key.endswith("_file"):
            note_input(folder / value)
        elif key == "profile":
            note_input(folder / (value if value.endswith(".toml") else f"profiles/{value}.toml"))
    if isinstance(site := tables.get("site"), dict) and isinstance(state_dir := site.get("state_dir", "state"), str):
        for name in RECORDS:
            note_input(folder / os.path.expanduser(state_dir) / name)  # noqa: PTH111


def claim_output(flag: str, path: Path) -> None:
    if _run:
        for other in sorted(_run.inputs):
            _require_apart(flag, path, other, f"{other}, which is an input")
        for other_flag, other in _run.outputs - {(flag, path)}:
            _require_apart(flag, path, other, f"{other}, which is another output, of {other_flag}")
        _run.outputs.add((flag, path))


def check_writable(flag: str, path: Path | None) -> None:
    """Call this before the work, so that no long run is wasted."""
    if path is None:
        return
    claim_output(flag, path)
    with suppress(OSError):
        if not path.is_dir() and path.parent.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK):
            return
    raise UserError(f"{flag}: cannot write {path}: give a file in a folder that exists and is yours")


def write_output(flag: str, path: Path, text: str) -> None:
    claim_output(flag, path)
    try:
        path.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise UserError(f"{flag}: cannot write {path} ({error.strerror}): give another place") from error


def _require_apart(flag: str, output: Path, other: Path, described: str) -> None:
    try:
        is_same = output.samefile(other) and output.is_file()  # A terminal or a pipe loses nothing.
    except OSError:
        is_same = os.path.realpath(output) == os.path.realpath(other)
    if is_same:
        raise UserError(f"{flag}: that would overwrite {described}: give a new file")
