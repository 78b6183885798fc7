"""A statement as one printable page, as JSON, or as CSV."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from edge_agent.northbound.status_cache import tidied
from edge_agent.statement import words
from edge_agent.statement.causes import CAUSES
from edge_agent.tariff.prices import money

MOST_PEAKS = 6
"""Of each charge, on the page. The JSON has them all."""


def as_page(figures: dict[str, Any]) -> str:
    from jinja2 import Environment, StrictUndefined

    from edge_agent.reports.statement_chart import days_chart

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    amount = partial(money, currency=figures["currency"], decimals=2)
    environment.filters |= {
        "money": lambda value: "\u2013" if value is None else amount(value),
        "percent": words.percent,
        "figure": _figure,
        "minute": lambda stamp: stamp[:16].replace("T", " "),
    }
    by_charge: dict[str, list[dict[str, Any]]] = {}
    for peak in figures["peaks"]:
        by_charge.setdefault(peak["charge"], []).append(peak)
    return environment.from_string(Path(__file__).with_name("statement.html.j2").read_text("utf-8")).render(
        s=figures,
        when=words.period_words(figures),
        headline=words.headline(figures),
        lead=" ".join(list(words.summary(figures))[1:]),
        causes=CAUSES,
        peaks={name: (_highest(rows), len(rows)) for name, rows in by_charge.items()},
        charts=[days_chart(figures["days"], width_in) for width_in in (8, 4.2)] if figures["days"] else [],
    )


def _figure(value: float | None, decimals: int = 1) -> str:
    return "\u2013" if value is None else f"{round(value, decimals) + 0:,.{decimals}f}"


def _highest(peaks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    kept = sorted(peaks, key=lambda peak: -peak["kw"])[:MOST_PEAKS]
    return [peak for peak in peaks if peak in kept]


def as_json(figures: dict[str, Any]) -> str:
    return json.dumps(tidied(figures), indent=2) + "\n"


def as_csv(figures: dict[str, Any]) -> str:
    """The bill's lines and their total. The summary goes with the total, so that no caveat is lost."""
    costs = {f"cost_{side}": figures[f"total_{side}"] for side in ("without", "with", "foresight")}
    total = {"kind": "total", "name": "Total", **costs, "saving": figures["saving"], "note": figures["summary"]}
    keys = ["month", "currency", *figures["lines"][0], "note"]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(keys)
    for line in (*figures["lines"], total):
        row = {"month": figures["month"], "currency": figures["currency"]} | line
        writer.writerow(_cell(row.get(key)) for key in keys)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return round(value, 2) + 0.0 if isinstance(value, float) else value


FORMATS: dict[str, Callable[[dict[str, Any]], str]] = {".html": as_page, ".json": as_json, ".csv": as_csv}
