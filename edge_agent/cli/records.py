"""`edge-agent events`, `history`, `explain` and `forget`"""

from __future__ import annotations

import csv
import sys
import textwrap
from datetime import date
from typing import Annotated, Any

import typer

from edge_agent.cli.options import Config, Json, ask, ask_or_read, check_range, claimed_user, print_json, sentence
from edge_agent.cli.override import Who, Why
from edge_agent.errors import UserError

_POWERS = {
    "load_kw": "load",
    "storage_kw": "storage",
    "grid_kw": "grid",
    "level_kw": "level",
    "shadow_grid_kw": "shadow",
}


def events(
    config: Config, last: Annotated[int, typer.Option(help="How many to show.")] = 50, as_json: Json = False
) -> None:
    """List mode changes, alarms and operators' actions."""
    check_range("--last", last, 1, 20_000)
    rows = ask_or_read(config, "events", most=last)
    if as_json:
        print_json(rows)
        return
    for row in rows:
        by = f" (by {row['who']})" if row["who"] else ""
        print(f"{_local(row['time'])}  {row['level']:<7}  {row['event']:<16}  {row['message']}{by}")


def history(
    config: Config,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Default: 24 hours ago.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="A date includes its whole day.")] = None,
    aside: Annotated[bool, typer.Option("--set-aside", help="List those that are set aside, and why.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")] = False,
    as_json: Json = False,
) -> None:
    """List the closed intervals, as average kW."""
    if as_csv and as_json:
        raise UserError("--csv and --json are two formats: give one of them")
    rows: list[dict[str, Any]] = []
    while True:
        page = ask_or_read(config, "history", start=start, end=end, aside=aside or None)
        rows += page["rows"]
        if not (start := page["next"]):
            break
    words = ["quality", "reason"] if aside else ["quality"]
    if as_json:
        print_json(rows)
    elif as_csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        keys = ["timestamp", *_POWERS, *words]
        keys += [key for key in ("export_kw", "kvar") if any(row.get(key) for row in rows)]
        writer.writerow(keys)
        for row in rows:
            writer.writerow(round(cell, 3) if isinstance(cell, float) else cell for cell in map(row.get, keys))
    elif not rows:
        print(f"No interval {'is set aside' if aside else 'has closed'} in that time.")
    else:
        keys = [key for key in _POWERS if any(row[key] is not None for row in rows)]
        print(f"{'Start, and kW':<16}{''.join(f'{_POWERS[key]:>10}' for key in keys)}  {', '.join(words)}")
        for row in rows:
            cells = "".join(f"{'-':>10}" if row[key] is None else f"{row[key]:10,.1f}" for key in keys)
            print(f"{_local(row['timestamp'])[:16]}{cells}  {', '.join(row[word] for word in words)}")


def explain(
    config: Config,
    when: Annotated[
        str | None, typer.Argument(metavar="TIME", help="Such as 14:30 or 2025-07-14T14:30. Default: now.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say why an interval got the discharge that it did."""
    reply = ask(config, "explain", start=when)
    if as_json:
        print_json(reply)
    else:
        print("\n".join(textwrap.fill(line, 88) for line in reply["explanation"]))


def forget(
    config: Config,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Such as 14:30, 2025-07-14 or 2025-07-14T14:30.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="A date includes its whole day.")] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Bring back what was forgotten in that time, or at any time.")
    ] = False,
    originals: Annotated[
        bool, typer.Option("--originals", help="With --undo: what a change of settings or seed --replace set aside.")
    ] = False,
    misdated: Annotated[bool, typer.Option("--misdated", help="With --undo: what a wrong clock dated.")] = False,
    why: Why = "",
    who: Who = None,
) -> None:
    """Set a span of wrong history aside. Nothing is deleted."""
    if (originals or misdated) and not undo:
        raise UserError(f"{'--originals' if originals else '--misdated'} says what to bring back: add --undo")
    if undo and start is None and end is None:
        start, end = date.min.isoformat(), date.max.isoformat()
    if not (start and end):
        raise UserError("--from and --to each need a time: write it like 14:30, 2025-07-14 or 2025-07-14T14:30")
    given = {"start": start, "end": end, "undo": undo, "originals": originals, "misdated": misdated or None}
    given |= {"why": why, "who": who or claimed_user()}
    print(sentence(ask_or_read(config, "forget", **given)["message"]))


def _local(stamp: str) -> str:
    return stamp[:19].replace("T", " ")
