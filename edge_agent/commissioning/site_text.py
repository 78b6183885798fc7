"""The text of a new site file."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Sequence
from datetime import date
from typing import Any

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
_HEADING = "The site file of edge-agent. After any change, run edge-agent check."


def site_text(tables: dict[str, Any], notes: dict[str, list[str]], heading: Sequence[str] = (_HEADING,)) -> str:
    """`notes` are by profile name. A value of None is written as a comment, to be filled in."""
    lines = [line for each in heading for line in textwrap.wrap(each, 110, initial_indent="# ", subsequent_indent="# ")]
    for name, each in tables.items():
        for table in each if isinstance(each, list) else [each]:
            lines += ["", f"[[{name}]]" if isinstance(each, list) else f"[{name}]"]
            for note in filter(str.isprintable, notes.get(table.get("profile", ""), [])):
                lines += textwrap.wrap(note, 110, initial_indent="# ", subsequent_indent="# ")
            for key, value in table.items():
                setting = f"# {key} = [100, 600]" if value is None else f"{key} = {_toml(value)}"
                lines.append(
                    f"{setting:<{_WIDTH}} # {_COMMENTS[key]}" if key in _COMMENTS and name != "energy" else setting
                )
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    """JSON's strings and numbers are TOML's too, but for one character that TOML must escape."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        return "[\n" + "".join(f"    {_toml(each)},\n" for each in value) + "]"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if whole else value, ensure_ascii=False).replace("\x7f", "\\u007f")
