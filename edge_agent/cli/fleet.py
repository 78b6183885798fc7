"""`edge-agent fleet`"""

from __future__ import annotations

import re
import secrets
import shutil
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from edge_agent.cli.options import Json, check_range, print_json
from edge_agent.errors import UserError

_FIGURES = {"grid_kw": "grid kW", "level_kw": "level kW", "period_peak_kw": "peak kW", "soc_pct": "full %"}


def fleet(
    broker: Annotated[str, typer.Option(metavar="URL", help="mqtts://HOST:8883, or mqtt://HOST without TLS.")],
    prefix: Annotated[str, typer.Option(metavar="TOPIC", help="As in the sites' [mqtt] tables.")] = "edge-agent",
    username: Annotated[str | None, typer.Option(metavar="NAME", help="For the broker.")] = None,
    password_file: Annotated[str | None, typer.Option(metavar="FILE", help="Holds its password.")] = None,
    ca_file: Annotated[str | None, typer.Option(metavar="FILE", help="Default: the system's authorities.")] = None,
    cert_file: Annotated[str | None, typer.Option(metavar="FILE", help="A client certificate.")] = None,
    key_file: Annotated[str | None, typer.Option(metavar="FILE", help="Its key.")] = None,
    site: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Ask for these by name, as AWS IoT Core needs.")
    ] = None,
    client_id: Annotated[str | None, typer.Option(metavar="ID", help="Default: a random one.")] = None,
    wait_s: Annotated[float, typer.Option(help="Stop when no new site has come for this long.")] = 1.0,
    as_json: Json = False,
) -> None:
    """List every site on an MQTT broker, worst first."""
    import asyncio

    from edge_agent.config.northbound import NAME, BrokerTable
    from edge_agent.northbound.broker import Broker
    from edge_agent.northbound.fleet import MAX_SITES, survey
    from edge_agent.toml_file import validated

    check_range("--wait-s", wait_s, 0.1, 60)
    sites = list(dict.fromkeys(name.strip() for names in site or () for name in names.split(",")))
    if len(sites) > MAX_SITES:
        raise UserError(f"--site: that is more than the limit of {MAX_SITES:,} sites: ask for fewer at a time")
    if wrong := [name for name in sites if not re.fullmatch(NAME, name)]:
        raise UserError(f"--site: {wrong[0][:70]!r} is not a site's name: write it as in that site's [mqtt] table")
    if client_id is not None and not (0 < len(client_id) <= 128 and client_id.isprintable()):
        raise UserError("--client-id: give 1 to 128 plain characters")
    given = {"broker": broker, "prefix": prefix, "username": username, "password_file": password_file}
    given |= {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    try:
        table = validated({key: text for key, text in given.items() if text is not None}, BrokerTable, "", Path())
    except UserError as error:
        lines = re.sub(r"(?m)^: (?:(\w+)(?=:))?", lambda key: _flag(key[1]) if key[1] else "", str(error))
        raise UserError(lines) from None
    source = Broker.load(table, _flag)
    if not (
        rows := asyncio.run(survey(source, client_id or f"edge-agent-fleet-{secrets.token_hex(3)}", wait_s, sites))
    ):
        fix = (
            "check the names in --site"
            if sites
            else "if the broker keeps retained messages from wildcards, give --site"
        )
        raise UserError(
            f"no site has published under {source.root} on {source.url}: "
            f"nothing was heard. Check --prefix, and that this login may read those topics; {fix}"
        )
    print_json(rows) if as_json else print(describe(rows))


def describe(rows: list[dict[str, Any]]) -> str:
    table = [["site", "condition", "mode", *_FIGURES.values(), "seen", ""]]
    for row in rows:
        figures = ("-" if row[key] is None else f"{row[key]:,.0f}" for key in _FIGURES)
        site, mode, detail = _plain(row["site"], 64), _plain(row["mode"] or "-", 12), _plain(row["detail"], 300)
        table.append([site, row["condition"], mode, *figures, _ago(row["age_s"]), detail])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    lines = [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(cells, "<<<>>>>><", widths, strict=True))
        for cells in table
    ]
    counts = ", ".join(f"{count:,} {name}" for name, count in Counter(row["condition"] for row in rows).items())
    total = f"{len(rows):,} site{'s' * (len(rows) > 1)}: {counts}"
    return "\n".join([*(line[:columns].rstrip() for line in lines), "", total])


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _plain(text: str, most: int) -> str:
    """What a site published must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text[:most])


def _ago(age_s: float | None) -> str:
    if age_s is None:
        return "-"
    size_s, unit = next((each for each in ((86_400, "d"), (3600, "h"), (60, "min")) if age_s >= 2 * each[0]), (1, "s"))
    return f"{age_s // size_s:.0f} {unit} ago"
