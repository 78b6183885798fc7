"""A statement as plain data. docs/statement.md names the keys."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from edge_agent.config.loading import Site
from edge_agent.database.database_copy import copy_of
from edge_agent.statement import operation, words
from edge_agent.statement.billing import Bills, draw_up, weight_of
from edge_agent.statement.go_live import go_live_checks
from edge_agent.statement.history import History
from edge_agent.statement.peaks import peak_rows
from edge_agent.tariff.bill import Bill
from edge_agent.tariff.calls import CALLED
from edge_agent.tariff.charge import ONE_DAY
from edge_agent.tariff.tariff import billed_in

SIDES = ("without", "with", "foresight")

Row = dict[str, Any]


def statement_of(site: Site, month: str | None, now_s: float, with_foresight: bool = True) -> Row:
    """Without `month`, for the latest billing period that has records."""
    now_s -= site.file.charge[0].offset_s
    with copy_of(site, now_s) as database:
        history = History(site, database, month, now_s)
        drawn, hours = draw_up(history, with_foresight), history.hours
        lines = [*_demand_lines(history, drawn), *_other_lines(history, drawn)]
        totals = {side: _total(history, lines, side) for side in SIDES}
        figures = {
            "month": f"{history.month.first:%Y-%m}",
            "first_day": hours.local(history.from_s).date().isoformat(),
            "last_day": (hours.local(history.end_s).date() - ONE_DAY).isoformat(),
            "until": history.stamp(history.to_s),
            "complete": history.to_s == history.end_s,
            "kind": history.kind,
            "site": site.file.mqtt and site.file.mqtt.site,
            "currency": history.tariff.currency,
            "saving": _less(totals["without"], totals["with"]),
            **{f"total_{side}": totals[side] for side in SIDES},
            "share_of_foresight": _share_of_foresight(history, drawn),
            "lines": lines,
            "unpriced": list(words.unpriced(history, drawn)),
            "peaks": peak_rows(history, [line for bill in drawn.with_storage for line in bill.lines]),
            "availability": operation.availability(history),
            "storage": operation.storage_use(history),
            "data": operation.data_shares(history),
            "alarms": operation.alarm_counts(history, history.from_s),
            "checks": [check._asdict() for check in go_live_checks(history)] if history.kind == "shadow" else [],
            "days": list(_days(history)),
        }
        return figures | {
            "summary": " ".join(words.summary(figures)),
            "notes": list(words.notes(figures, history, drawn)),
        }


def _sides(drawn: Bills) -> dict[str, Sequence[Bill]]:
    sides = zip(SIDES, (drawn.without, drawn.with_storage, drawn.foresight), strict=True)
    return {side: bills for side, bills in sides if bills is not None}


def _line(kind: str, name: str, unit: str | None, **columns: dict[str, float]) -> Row:
    row: Row = {"kind": kind, "name": name, "unit": unit}
    row |= {
        f"{column}_{side}": columns.get(column, {}).get(side)
        for column in ("measured", "billed", "cost")
        for side in SIDES
    }
    return row | {"saving": _less(row["cost_without"], row["cost_with"])}


def _demand_lines(history: History, drawn: Bills) -> Iterator[Row]:
    """A charge that is billed by the day has the mean of its days' peaks, and the sum of their costs."""
    units = {charge.name: charge.unit for charge in history.tariff.charges}
    by_name: dict[str, dict[str, list[Any]]] = {}
    for side, bills in _sides(drawn).items():
        for line in (line for bill in bills for line in bill.lines):
            name = f"{CALLED}, {line.period}" if line.charge not in units else line.charge
            by_name.setdefault(name, {}).setdefault(side, []).append(line)
    for name, sides in by_name.items():
        measured, billed, cost = (
            {
                side: math.fsum(getattr(line, field) for line in lines) / (len(lines) if mean else 1)
                for side, lines in sides.items()
            }
            for field, mean in (("peak_kw", True), ("billed_kw", True), ("cost", False))
        )
        kind, unit = "demand" if name in units else "event", units.get(name, "kW")
        yield _line(kind, name, unit, measured=measured, billed=billed, cost=cost if history.tariff.is_priced else {})


def _other_lines(history: History, drawn: Bills) -> Iterator[Row]:
    def summed(field: str, sign: int = 1) -> dict[str, float]:
        return {side: sign * math.fsum(getattr(bill, field) for bill in bills) for side, bills in _sides(drawn).items()}

    is_priced = history.tariff.is_priced
    has_energy_cost = is_priced and history.tariff.energy and not drawn.energy_problem
    yield _line(
        "energy", "Energy", "kWh", measured=summed("energy_kwh"), cost=summed("energy_cost") if has_energy_cost else {}
    )
    refills = {side: drawn.refill_cost * (side != "without") for side in _sides(drawn)}
    for kind, name, cost in (
        ("refill", "Refilling the battery, estimated", refills),
        ("fixed", "Fixed charges", summed("fixed_cost")),
        ("minimum", "Up to the minimum bill", summed("minimum_cost")),
        ("rebate", "Rebate", summed("rebate", -1)),
    ):
        if is_priced and any(cost.values()):
            yield _line(kind, name, None, cost=cost)


def _total(history: History, lines: list[Row], side: str) -> float | None:
    is_known = history.tariff.is_priced and all(line[f"measured_{side}"] is not None for line in lines if line["unit"])
    return math.fsum(line[f"cost_{side}"] or 0.0 for line in lines) if is_known else None


def _less(amount: float | None, other: float | None) -> float | None:
    return None if amount is None or other is None else amount - other


def _share_of_foresight(history: History, drawn: Bills) -> float | None:
    """Of its saving, or without prices, of its cut in kW."""
    if drawn.foresight is None:
        return None
    without, with_storage, foresight = (weight_of(bills, history.tariff) for bills in _sides(drawn).values())
    possible = without - foresight - drawn.refill_cost
    return (without - with_storage - drawn.refill_cost) / possible if round(possible, 2) > 0 else None


def _days(history: History) -> Iterator[Row]:
    """The highest import in each day's billed hours."""
    grid, load = (flow.between(history.from_s, history.to_s) for flow in (history.with_storage, history.without))
    billed = billed_in(history.hours, grid.starts_s).nonzero()[0].tolist()
    for day, group in groupby(billed, lambda index: history.hours.local(int(grid.starts_s[index])).date()):
        places = list(group)
        without_kw, with_kw = (max(float(flow.kw[places].max()), 0.0) for flow in (load, grid))
        yield {"day": day.isoformat(), "without_kw": without_kw, "with_kw": with_kw}
