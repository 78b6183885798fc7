"""The stored records as an operator sees and repairs them. The same code serves a running agent and a stopped one."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from typing import Any

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.daemon.request import Request
from edge_agent.database import repairs
from edge_agent.database.database import DAY_S, Database
from edge_agent.database.excluded import Reason
from edge_agent.database.rows import Event, write_events
from edge_agent.errors import UserError
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.periods import spoken

EARLIEST, LATEST = datetime.fromisoformat("1970-01-02"), datetime.fromisoformat("9999-01-01")
"""A time beyond these stands for the beginning or the end of the records. Not every zone can show one."""
MAX_HISTORY_ROWS = 10_000
"""In one reply. A longer span is fetched in pages, so that the poll loop is never held up."""


def time_s(text: str, charge: DemandCharge, now_s: float, whole_day: bool = False) -> float:
    """In site time, unless it has an offset. A time alone is the latest such time."""
    now = charge.local(now_s)
    try:
        if ":" in text and "-" not in text:
            moment = datetime.combine(now.date(), time.fromisoformat(text.zfill(5)), now.tzinfo)
            return (moment if moment <= now else moment - timedelta(days=1)).timestamp()
        moment = datetime.fromisoformat(text)
        wall = min(max(moment.replace(tzinfo=None), EARLIEST), LATEST) + timedelta(days=whole_day and ":" not in text)
        return wall.replace(tzinfo=moment.tzinfo or now.tzinfo).timestamp()
    except (ValueError, OverflowError) as error:
        raise UserError(f"{text!r} is not a time: write it like 14:30, 2025-07-14 or 2025-07-14T14:30") from error


def span_of(request: Request, charge: DemandCharge, now_s: float) -> repairs.Span:
    """By default, the 24 hours before the open interval."""
    open_s = charge.slot_at(now_s).start_s
    from_s = time_s(request.start, charge, now_s) if request.start else open_s - DAY_S
    to_s = time_s(request.end, charge, now_s, whole_day=True) if request.end else open_s
    if request.start and request.end and to_s <= from_s:
        if "-" in request.end or time_s(request.end, charge, from_s + DAY_S - 1) - now_s > DAY_S / 2:
            raise UserError("--to is not after --from: swap them")
        to_s += DAY_S  # A time alone that has not come yet today.
    return from_s, to_s


def event_rows(events: Sequence[Event], charge: DemandCharge) -> list[dict[str, Any]]:
    return [
        {"time": charge.local(int(at_s)).isoformat(), "level": level, "event": event, "message": message, "who": who}
        for at_s, level, event, message, who in events
    ]


def history_page(
    database: Database, request: Request, charge: DemandCharge, now_s: float, shadow: bool
) -> dict[str, Any]:
    """`shadow` says whose levels to show."""
    from_s, to_s = span_of(request, charge, now_s)
    if request.aside:
        found = database.excluded(from_s, to_s, MAX_HISTORY_ROWS + 1)
        rows = [_row(charge, interval, None, None) | {"reason": reason} for interval, reason in found]
    else:
        real = database.intervals(from_s, min(to_s, charge.slot_at(now_s).start_s), most=MAX_HISTORY_ROWS + 1)
        end_s, hours = real[-1].start_s + 1 if real else from_s, charge.interval_h
        levels_kw = {each.start_s: each.level_kwh / hours for each in database.outcomes(from_s, end_s, shadow)}
        shadows_kw = {each.start_s: each.grid_kwh / hours for each in database.intervals(from_s, end_s, True)}
        rows = [_row(charge, each, levels_kw.get(each.start_s), shadows_kw.get(each.start_s)) for each in real]
    return {"rows": rows[:MAX_HISTORY_ROWS], "next": rows[-1]["timestamp"] if len(rows) > MAX_HISTORY_ROWS else None}


def forget(
    connection: sqlite3.Connection, request: Request, charges: Sequence[DemandCharge], now_s: float, who: str
) -> str:
    """Carries out `forget`, with its event, and says what it did."""
    span = span_of(request, charges[0], now_s)
    if request.undo:
        count = repairs.undo(connection, charges, span, now_s, _reasons(request))
    else:
        count = repairs.forget(connection, charges, span, now_s)
    between = f"from {charges[0].local(span[0]):%Y-%m-%d %H:%M} to {charges[0].local(span[1]):%Y-%m-%d %H:%M}"
    if not count:
        if request.undo:
            cause = "by forget" if _reasons(request) == ["forgotten"] else "for that reason"
            return f"nothing {between} is set aside {cause}: see history --set-aside"
        return f"nothing is recorded {between}: see edge-agent history"
    message = f"{'brought back' if request.undo else 'set aside'} {count:,} interval{'s' * (count > 1)} {between}"
    name, why = "history_restored" if request.undo else "history_forgotten", request.why and f": {request.why}"
    write_events(connection, [Event(now_s, "warning", name, message + why, who)])
    return message


def peaks_said(accounts: Accounts, request: Request, now_s: float) -> str:
    """Of the period in which the request's span ends."""
    said, at_s = [], min(max(span_of(request, accounts.charge, now_s)[1] - 1, 0), now_s)
    for ledger in accounts.ledgers:
        slot, of = ledger.charge.slot_at(at_s), f"{ledger.charge.name} " * (len(accounts.ledgers) > 1)
        peak_kw = ledger.peak_kwh(slot) / ledger.charge.interval_h
        stated = ", as set-peak gave it" * (peak_kw > 0 and ledger.peak_start_s(slot) is None)
        figure = f"{peak_kw:,.1f} {ledger.charge.unit}" if peak_kw else "not known"
        said.append(f"the {of}peak of {spoken(slot.period)} is {figure}{stated}")
    return "; ".join(said)


def _reasons(request: Request) -> list[Reason]:
    """Why the intervals that `forget --undo` brings back were excluded."""
    reasons: list[Reason] = ["settings", "seed"] if request.originals else []
    if request.misdated:
        reasons.append("clock")
    return reasons or ["forgotten"]


def _row(charge: DemandCharge, interval: Interval, level_kw: float | None, shadow_kw: float | None) -> dict[str, Any]:
    hours, whole = charge.interval_h, interval.quality != "partial"
    return {
        "timestamp": charge.local(interval.start_s).isoformat(),
        "load_kw": interval.demand_kwh / hours if whole else None,
        "storage_kw": interval.storage_kwh / hours,
        "grid_kw": interval.grid_kwh / hours,
        "quality": interval.quality,
        "level_kw": level_kw,
        "shadow_grid_kw": shadow_kw,
        "export_kw": interval.export_kwh / hours,
        "kvar": None if interval.reactive_kvarh is None else interval.reactive_kvarh / hours,
    }
