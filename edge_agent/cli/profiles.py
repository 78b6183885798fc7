"""`edge-agent profiles`"""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_agent.cli.options import Json, print_json, profile_option

if TYPE_CHECKING:
    from edge_agent.devices.catalog import NamedProfile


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
    rows = sorted((_row(load_profile(path)) for path in files.values()), key=lambda row: ALL_KINDS.index(row["kind"]))
    if as_json:
        print_json(rows)
    elif markdown:
        print(_page(rows))
    else:
        print(f"{'Profile':<23}{'Kind':<11}{'Confidence':<14}Device")
        for row in rows:
            print(f"{row['name']:<22} {row['kind']:<11}{row['confidence']:<14}{row['description']}")
        print("\nNone has been tested on hardware. edge-agent profiles NAME prints one, with its notes.")


def _row(profile: NamedProfile) -> dict[str, Any]:
    data = profile.data
    watchdog = data.control.watchdog if data.control else None
    about = {key: getattr(data, key) for key in ("kind", "description", "confidence", "sources", "notes")}
    return {
        "name": profile.name,
        **about,
        "unit": data.modbus.unit,
        "watchdog": watchdog and {key: getattr(watchdog, key) for key in ("kind", "timeout_s", "confirmed")},
        "can_charge": bool(data.control and data.control.can_charge),
    }


def _page(rows: list[dict[str, Any]]) -> str:
    lines = [
        "# Devices",
        "",
        "**No profile has been tested on hardware.** Each is compiled from the sources below, and tested against a",
        "simulator and against register words worked out from those sources. [Commission](commissioning.md) a device",
        "before you trust it, or [write a profile](profiles.md) for another. `edge-agent profiles --markdown` "
        "generates",
        "this page.",
        "",
        "| Profile | Device | Confidence | Default unit | Watchdog | Recharged |",
        "|---|---|---|---|---|---|",
    ]
    for row in rows:
        lines.append(
            f"| `{row['name']}` | {row['description']} | {row['confidence']} | {row['unit']} | {_watchdog(row)} |"
            f" {'' if row['kind'] == 'meter' else 'yes' if row['can_charge'] else 'no'} |"
        )
    for row in rows:
        lines += ["", f"## {row['name']}", ""]
        for text in (*row["notes"], f"Sources: {'; '.join(row['sources'])}."):
            lines.append(textwrap.fill(text, 116, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
    return "\n".join(lines)


def _watchdog(row: dict[str, Any]) -> str:
    if not (watchdog := row["watchdog"]):
        return ""
    if watchdog["kind"] == "none":
        return "**none**"
    return f"{watchdog['kind']}, {watchdog['timeout_s']} s" + ("" if watchdog["confirmed"] else ", **unconfirmed**")
