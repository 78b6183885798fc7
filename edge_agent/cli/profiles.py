"""`edge-agent profiles`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_agent.cli.options import Json, print_json, profile_option

if TYPE_CHECKING:
    from edge_agent.devices.catalog import NamedProfile

_PREFACE = """# Devices

**No profile has been tested on hardware.** [Commission](commissioning.md) a device before you trust it, or
[write a profile](profiles.md) for another. `edge-agent profiles NAME` prints one, with its sources and **notes for the
installer**. `edge-agent profiles --markdown` generates this page.

A profile rests on a *register dump* that another project read from a real device, a *vendor document*, the SunSpec
*standard*, or another project's *driver*. A watchdog is *confirmed* if those say that it ends a setpoint.
"""


def profiles(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Print this profile's file, to copy it.")] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the manual's device page.")] = False,
    as_json: Json = False,
) -> None:
    """List the device profiles, with your own from ./profiles."""
    from edge_agent.devices.catalog import ALL_KINDS, load_profile, profile_files

    files = profile_files(None if markdown else Path())
    if name:
        profile_option("NAME", name, ALL_KINDS)
        print(files.get(name, Path(name)).read_text(errors="replace"), end="")
        return
    found = sorted(map(load_profile, files.values()), key=lambda profile: ALL_KINDS.index(profile.data.kind))
    if as_json:
        print_json([_row(profile) for profile in found])
    else:
        print(_page(found) if markdown else _listing(found))


def _row(profile: NamedProfile) -> dict[str, Any]:
    data = profile.data
    watchdog = data.control.watchdog if data.control else None
    about = {key: getattr(data, key) for key in ("kind", "description", "confidence", "evidence", "sources", "notes")}
    return {
        "name": profile.name,
        **about,
        "unit": data.modbus.unit,
        "watchdog": watchdog and {key: getattr(watchdog, key) for key in ("kind", "timeout_s", "confirmed")},
        "can_charge": bool(data.control and data.control.can_charge),
    }


def _listing(found: list[NamedProfile]) -> str:
    from edge_agent.devices.evidence import evidence_text, watchdog_state

    rows = [("Profile", "Kind", "Evidence", "Watchdog", "Device")]
    rows += [(name, data.kind, evidence_text(data), watchdog_state(data), data.description) for name, data in found]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(
        [*lines, "", "None has been tested on hardware. edge-agent profiles NAME prints one, with its notes."]
    )


def _page(found: list[NamedProfile]) -> str:
    from edge_agent.devices.evidence import evidence_text, watchdog_state

    lines = [_PREFACE, "| Meter or BMS | Profile | Evidence |", "|---|---|---|"]
    lines += [f"| {data.description} | `{name}` | {evidence_text(data)} |" for name, data in found if not data.control]
    lines += ["", "| Storage | Profile | Evidence | Watchdog |", "|---|---|---|---|"]
    for name, data in found:
        if data.control:
            device = data.description + " (not recharged)" * (data.kind == "battery" and not data.control.can_charge)
            lines.append(f"| {device} | `{name}` | {evidence_text(data)} | {watchdog_state(data)} |")
    return "\n".join(lines)
