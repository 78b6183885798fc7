"""Moves a site that was run by hand to where the service can use it."""

from __future__ import annotations

import os
import shutil
import sqlite3
from collections.abc import Iterator, MutableMapping
from contextlib import closing, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit

from edge_agent.config.loading import load_site
from edge_agent.daemon.state_lock import sole_owner
from edge_agent.database.database import FILE_NAME
from edge_agent.devices.catalog import OWN_FOLDER
from edge_agent.errors import UserError
from edge_agent.installing.access import is_open_to_service
from edge_agent.installing.backup import records_in
from edge_agent.text_file import read_text
from edge_agent.toml_file import MAX_MIB


def take_over(source: Path, site_file: Path, state_dir: Path) -> list[str]:
    """Copy the site file, the files that it names and its records, or else nothing. Returns what to tell the user."""
    site, source = load_site(source), source.absolute()
    is_in_place = site_file.exists() and source.samefile(site_file)
    if site_file.exists() and not is_in_place:
        raise UserError(
            f"{site_file} is installed already, so {source} was not taken over: to keep the installed site, add "
            f"--config {site_file}; to replace it, first move that file and {state_dir} aside"
        )
    document = tomlkit.parse(read_text(source, MAX_MIB))
    settings: Any = document["site"]
    copies = {} if is_in_place else _named_files(document, source.parent, site_file.parent)
    said = [f"Copied {old} to {new}, which is the one to change from now on." for new, old in copies.items()]
    with sole_owner(site.state_dir) if site.state_dir.exists() else nullcontext():
        if site.state_dir.resolve() != state_dir.resolve() and (records := records_in(site.state_dir)):
            if records_in(state_dir):
                raise UserError(f"both {site.state_dir} and {state_dir} hold records: move the unwanted ones aside")
            copies |= {state_dir / path.name: path for path in records}
            said.append(f"Copied the records in {site.state_dir} to {state_dir}.")
        settings["state_dir"] = str(state_dir)
        # `run --shadow` leaves no trace in the site file, and installing must not be what puts a site in control.
        if "shadow" not in settings and not _was_in_control(site.state_dir / FILE_NAME):
            settings["shadow"] = True
        _write_all(copies, site_file, tomlkit.dumps(document))
    if not is_in_place:
        said.append(f"The site file is now {site_file}. {_retire(source)}")
    return said


def _named_files(document: MutableMapping[str, Any], old_folder: Path, new_folder: Path) -> dict[Path, Path]:
    """Each copy to make and its original. The document is changed to name the copies."""
    copies = {new_folder / OWN_FOLDER / path.name: path for path in (old_folder / OWN_FOLDER).glob("*.toml")}
    for table, key in list(_file_keys(document)):
        name = Path(os.path.expanduser(table[key]))  # noqa: PTH111
        old = old_folder / name
        if not old.is_file():
            raise UserError(f"{key} names {old}, which does not exist: create it, or remove the key")
        if name.is_absolute() and is_open_to_service(old):  # Something else may be keeping it up to date.
            table[key] = str(old)
            continue
        if name.is_absolute() or ".." in name.parts:
            # A profile goes by its file's name, so two of one name get a folder each.
            free = (Path(f"files-{n}", name.name) for n in count(1))
            name = next(each for each in free if copies.get(new_folder / each, old) == old)
            table[key] = str(name)
        copies[new_folder / name] = old
    return copies


def _file_keys(table: MutableMapping[str, Any]) -> Iterator[tuple[MutableMapping[str, Any], str]]:
    for key, value in table.items():
        if isinstance(value, str) and (key.endswith("_file") or (key == "profile" and value.endswith(".toml"))):
            yield table, key
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, MutableMapping):
                yield from _file_keys(inner)


def _was_in_control(database: Path) -> bool:
    query = "SELECT message FROM events WHERE event = 'started' ORDER BY id DESC LIMIT 1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as connection:
        return connection.execute(query).fetchall() == [("in control",)]
    return False


def _write_all(copies: dict[Path, Path], site_file: Path, text: str) -> None:
    for new, old in copies.items():
        if new.exists() and new.read_bytes() != old.read_bytes():
            raise UserError(f"{new} exists, and differs from {old}: move it aside")
    draft, fresh = site_file.with_name(f"{site_file.name}.new"), [new for new in copies if not new.exists()]
    try:
        for new in fresh:
            new.parent.mkdir(parents=True, exist_ok=True)
            new.touch(0o640)  # It may be a secret.
            shutil.copyfile(copies[new], new)
        draft.write_text(text, encoding="utf-8")
        os.sync()
        draft.replace(site_file)
    except OSError as error:
        for path in (*fresh, draft):
            with suppress(OSError):
                path.unlink()
        raise UserError(f"nothing was taken over ({error}): mend that, and run this again") from error


def _retire(source: Path) -> str:
    """Left as it is, commands would find it before the installed one, and could start a second agent."""
    names = (source.with_name(f"{source.name}.moved{f'-{n}' * (n > 1)}") for n in count(1))
    try:
        return f"The old one is kept as {source.rename(next(name for name in names if not name.exists()))}."
    except OSError as error:
        return f"Remove {source}, which could not be renamed ({error.strerror})."
