"""Reads a site file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from edge_agent.toml_file import load_toml, read_tables

if TYPE_CHECKING:
    from edge_agent.config.schema import SiteFile


class Site(NamedTuple):
    file: SiteFile
    state_dir: Path


def load_site(path: Path) -> Site:
    from edge_agent.config.schema import SiteFile

    file = load_toml(path, SiteFile).read_from(path)
    return Site(file, _beside(path, file.site.state_dir))


def state_dir_of(path: Path) -> Path:
    """From that key alone: a mistake elsewhere in an edited file must not lock the operator out."""
    site = read_tables(path).get("site")
    name = site.get("state_dir", "state") if isinstance(site, dict) else None
    return _beside(path, name) if isinstance(name, str) and name.isprintable() and name else load_site(path).state_dir


def _beside(path: Path, name: str) -> Path:
    # Unlike pathlib's, this leaves the folder of an unknown user as it is written.
    return (path.parent / os.path.expanduser(name)).absolute()  # noqa: PTH111
