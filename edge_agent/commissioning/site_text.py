"""The text of a new site file."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import tomlkit
from tomlkit.items import Item, Table

_COMMENTS = {
    "timezone": "The zone in which the tariff's hours are given.",
    "state_dir": "Holds the database and the control socket. Relative to this file.",
    "profile": "edge-agent profiles lists them.",
    "link": "tcp://HOST:PORT, rtu+tcp://HOST:PORT or rtu:///dev/ttyUSB0?baud=9600&parity=N",
    "unit": "The Modbus unit id.",
    "ct_ratio": "Leave it at 1 if the meter already shows the primary side.",
    "invert": "Import and discharge must be positive. edge-agent commission checks that.",
    "power_kw": "The rate limit.",
    "energy_kwh": "On the nameplate; for a fuel cell, what a full tank generates.",
    "wear_cost_per_kwh": "For each kWh delivered. A trade must gain more than this.",
    "reserve_pct": "Never drawn on.",
    "allow_no_watchdog": "true accepts that the last setpoint stays in force if the agent dies.",
    "startup_s": "From the start command to the first output.",
    "min_power_kw": "The least stable output.",
    "window": "The local hours in which demand is billed.",
    "interval_minutes": "As on the bill.",
    "billing": '"month", "day" or "year": when the peak starts again.',
    "price_per_kw": "The demand charge, for each kW of the period's peak.",
    "listen": "The live page. Other computers need a token_file to reach it.",
    "bounds_kw": "The lowest and highest interval demand. Without it, the first window is only watched.",
}
_WIDTH = 34
HEADING = "The site file of edge-agent. After any change, run edge-agent check."


def site_text(tables: dict[str, Any], notes: dict[str, list[str]], heading: Sequence[str] = (HEADING,)) -> str:
    """`notes` are by profile name. A value of None is written as a comment, to be filled in."""
    document = tomlkit.document()
    for line in _wrapped(heading):
        document.add(tomlkit.comment(line))
    for name, each in tables.items():
        comments = {} if name == "energy" else _COMMENTS
        if isinstance(each, list):
            repeated = tomlkit.aot()
            for settings in each:
                repeated.append(_table(settings, notes, comments))
            document.add(name, repeated)
        else:
            document.add(name, _table(each, notes, comments))
    return tomlkit.dumps(document)


def _wrapped(paragraphs: Sequence[str]) -> list[str]:
    """A comment may hold no control character."""
    printable = ("".join(each if each.isprintable() else " " for each in text) for text in paragraphs)
    return [line for text in printable for line in textwrap.wrap(text, 108)]


def _table(settings: dict[str, Any], notes: dict[str, list[str]], comments: dict[str, str]) -> Table:
    table = tomlkit.table()
    table.trivia.indent = "\n"
    for line in _wrapped([note for note in notes.get(settings.get("profile", ""), []) if note.isprintable()]):
        table.add(tomlkit.comment(line))
    for key, value in settings.items():
        if value is None:
            table.add(tomlkit.comment(f"{f'{key} = [100, 600]':<{_WIDTH - 2}} # {comments[key]}"))
            continue
        item = _item(value)
        if key in comments:
            item.comment(comments[key])
            item.trivia.comment_ws = " " * max(_WIDTH + 1 - len(f"{key} = {item.as_string()}"), 1)
        table.add(key, item)
    return table


def _item(value: Any) -> Item:
    """Inner tables stay inline, so that each key stands under the heading that the manual gives it."""
    if isinstance(value, dict):
        inline = tomlkit.inline_table()
        inline.update({key: _item(each) for key, each in value.items()})
        return inline
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array.multiline(any(isinstance(each, dict) for each in value))
    item: Item = tomlkit.item(int(value) if isinstance(value, float) and value.is_integer() else value)
    return item
