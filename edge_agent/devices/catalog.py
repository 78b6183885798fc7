"""Finds profiles: the user's own, and those that ship in device_profiles/."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import NamedTuple

import device_profiles
from edge_agent.devices.profile import Kind, Profile
from edge_agent.errors import suggest
from edge_agent.toml_file import load_toml

SHIPPED = Path(device_profiles.__file__).parent
OWN_FOLDER = "profiles"
STORAGE_KINDS: tuple[Kind, ...] = ("battery", "fuel-cell")
ALL_KINDS: tuple[Kind, ...] = ("meter", *STORAGE_KINDS, "bms")


class NamedProfile(NamedTuple):
    name: str
    data: Profile


def profile_files(folder: Path | None = None) -> dict[str, Path]:
    """By name. A file in `folder`/profiles takes the place of a shipped one."""
    own = sorted((folder / OWN_FOLDER).glob("*.toml")) if folder else []
    return {path.stem: path for path in (*sorted(SHIPPED.glob("*.toml")), *own)}


def load_profile(path: Path) -> NamedProfile:
    return _shipped(path) if path.parent == SHIPPED else NamedProfile(path.stem, load_toml(path, Profile))


def find_profile(name: str, kinds: Collection[Kind] = ALL_KINDS, folder: Path | None = None) -> NamedProfile:
    """`name` is a profile's, or the path of a .toml file from `folder`."""
    files = profile_files(folder)
    if name.endswith(".toml") and "\0" not in name:
        found = load_profile((folder or Path()) / name)
    elif name in files:
        found = load_profile(files[name])
    else:
        fix = suggest(name, files, otherwise="edge-agent profiles lists them")
        raise ValueError(f"there is no profile {name!r}: {fix}")
    if found.data.kind not in kinds:
        raise ValueError(f"{name!r} is a {found.data.kind}, not a {' or '.join(kinds)}: see edge-agent profiles")
    return found


def is_shipped(profile: NamedProfile) -> bool:
    """And not the user's own of the same name."""
    path = SHIPPED / f"{profile.name}.toml"
    return path.exists() and profile.data is _shipped(path).data


@cache
def _shipped(path: Path) -> NamedProfile:
    return NamedProfile(path.stem, load_toml(path, Profile))
