"""`edge-agent inspect`, for a price file."""

from __future__ import annotations

import re
import textwrap
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError
from edge_agent.price_files.reader import read_prices
from edge_agent.price_files.series import PriceHints, PriceSeries

MAX_LISTED = 100
MAX_PRINTED = 5


def price_summary(file: Path, hints: PriceHints) -> dict[str, Any]:
    try:
        series = read_prices(file, hints)
    except UserError as error:
        keys = dict.fromkeys(re.findall(r"prices_(column|unit|timezone|dates|decimal|stamps)\b", str(error)))
        flags = [f"--prices-{key}" if key in ("unit", "timezone") else f"--{key}" for key in keys]
        fix = f". That is in the tariff's [[energy]] table: here, give {' and '.join(flags)}" * bool(flags)
        raise UserError(f"{error}{fix}") from error
    origin, prices, lengths_s = series.origin, series.per_kwh, series.ends_s - series.starts_s
    steps = [(length_s, next(rows)) for length_s, rows in groupby(range(len(prices)), lengths_s.item)]
    return {
        "kind": "prices",
        "layout": origin.market,
        "price": origin.name,
        "unit": origin.unit,
        "currency": origin.currency or None,
        "stamps": origin.stamps,
        "timezone": origin.clock,
        "shown_in": str(hints.site_zone or origin.clock),
        "prices": len(prices),
        "steps": [{"start": _start(series, row), "minutes": length_s / 60} for length_s, row in steps[:MAX_LISTED]],
        "first_start": _start(series, 0),
        "last_start": _start(series, -1),
        "mean_per_kwh": float(prices @ lengths_s / lengths_s.sum()),
        "lowest_per_kwh": float(prices.min()),
        "lowest_start": _start(series, int(prices.argmin())),
        "highest_per_kwh": float(prices.max()),
        "highest_start": _start(series, int(prices.argmax())),
        "ignored": list(origin.ignored),
        "fault_count": len(series.faults),
        "faults": [fault.message for fault in series.faults[:MAX_LISTED]],
        "notes": list(origin.notes),
    }


def _start(series: PriceSeries, row: int) -> str:
    return f"{datetime.fromtimestamp(int(series.starts_s[row] + series.offsets_s[row]), UTC):%Y-%m-%dT%H:%M:%S}"


def print_price_summary(found: dict[str, Any]) -> None:
    def when(stamp: str) -> str:
        return stamp[:16].replace("T", " ")

    def price(key: str) -> str:
        return " ".join(filter(None, [f"{found[key]:,.5f}", found["currency"], "a kWh"]))

    first, *later = found["steps"]
    changes = "".join(f", then of {step['minutes']:g} from {when(step['start'])}" for step in later[:MAX_PRINTED])
    shown = f"; shown here in {found['shown_in']}" * (found["shown_in"] != found["timezone"])
    more_faults = found["fault_count"] - MAX_PRINTED
    rows = [
        (
            "Layout",
            f"energy prices, in {found['layout']}"
            if found["layout"].islower()
            else f"energy prices from {found['layout']}",
        ),
        ("Used", repr(found["price"])),
        ("Unit", found["unit"]),
        (
            "Steps",
            f"{found['prices']:,} of {first['minutes']:g} minutes{changes}{', and more' * (len(later) > MAX_PRINTED)}",
        ),
        ("Span", f"{when(found['first_start'])} to {when(found['last_start'])}"),
        ("Times", f"the {found['stamps']} of each step; {found['timezone']}{shown}"),
        ("Mean", f"{price('mean_per_kwh')}, weighted by time"),
        ("Lowest", f"{price('lowest_per_kwh')}, from {when(found['lowest_start'])}"),
        ("Highest", f"{price('highest_per_kwh')}, from {when(found['highest_start'])}"),
        *([("Ignored", ", ".join(map(repr, found["ignored"])))] if found["ignored"] else []),
        *([("Fault", fault) for fault in found["faults"][:MAX_PRINTED]] or [("Faults", "none")]),
        *([("Fault", f"and {more_faults:,} more: see --json")] if more_faults > 0 else []),
        *(("Note", note) for note in found["notes"]),
    ]
    for label, text in rows:
        print(textwrap.fill(f"{label:<8}{text}", 100, subsequent_indent=" " * 8, break_on_hyphens=False))
