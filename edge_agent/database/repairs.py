"""Sets records aside, brings them back, and works the peaks out again. Nothing here deletes a record.

Each function runs inside the caller's transaction.
"""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Collection, Iterable, Iterator, Sequence

from edge_agent.accounts.form_ledger import ledger_for
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ratings import StorageRating
from edge_agent.database.excluded import Reason, exclude, reinstate
from edge_agent.database.formats import INTERVAL
from edge_agent.database.peak_keys import rule_of
from edge_agent.database.rows import FUTURE_S, Batch, Peak, write_peaks
from edge_agent.tariff.charge import DemandCharge

Span = tuple[float, float]

_OVERLAPS = "start_s < ? AND start_s + length_s > ?"


def forget(connection: sqlite3.Connection, charges: Sequence[DemandCharge], span: Span, now_s: float) -> int:
    """Sets aside every interval that touches `span`. Returns how many there were."""
    starts_s = exclude(connection, "forgotten", _OVERLAPS, (span[1], span[0]))
    rework_peaks(connection, charges, now_s, starts_s)
    return len(starts_s)


def undo(
    connection: sqlite3.Connection, charges: Sequence[DemandCharge], span: Span, now_s: float, reasons: Sequence[Reason]
) -> int:
    """Brings back what was excluded for one of `reasons`. Returns how many intervals there were."""
    where = f"reason IN ({', '.join('?' * len(reasons))}) AND {_OVERLAPS}"
    starts_s = reinstate(connection, where, (*reasons, span[1], span[0]))
    rework_peaks(connection, charges, now_s, starts_s)
    return len(starts_s)


def withdraw_misdated(
    connection: sqlite3.Connection, charges: Sequence[DemandCharge], clock_spans: Collection[int], now_s: float
) -> list[int]:
    """Excludes what those spans of the clock dated, and brings back what it had displaced. Returns its starts."""
    misdated = f"clock_span IN ({', '.join(f'{number:d}' for number in clock_spans)})"
    exclude(connection, "clock", misdated)
    connection.execute(f"UPDATE intervals_aside SET reason = 'clock' WHERE reason = 'displaced' AND {misdated}")
    places = f"SELECT shadow, length_s, start_s FROM intervals_aside WHERE reason = 'clock' AND {misdated}"
    empty_places = f"{places} EXCEPT SELECT shadow, length_s, start_s FROM intervals"
    reinstate(connection, f"reason = 'displaced' AND (shadow, length_s, start_s) IN ({empty_places})")
    starts_s = sorted({start_s for _, _, start_s in connection.execute(places)})
    rework_peaks(connection, charges, now_s, [*starts_s, int(now_s)])
    return starts_s


def rework_peaks(
    connection: sqlite3.Connection, charges: Sequence[DemandCharge], now_s: float, starts_s: Iterable[int]
) -> None:
    """For each period that holds one of `starts_s`: from its intervals, and from what an operator has stated."""
    starts_s, batch = sorted(starts_s), Batch()
    for charge in charges:
        query = "SELECT period, peak_kw, written_s FROM stated_peaks WHERE charge = ?"
        stated = {period: (peak_kw, at_s) for period, peak_kw, at_s in connection.execute(query, (charge.name,))}
        for first_s, end_s in _periods(charge, starts_s):
            slot = charge.slot_at(first_s)
            for shadow in (False, True):
                ledger = ledger_for(charge, StorageRating(1, 1), None)
                intervals = _intervals(connection, charge, shadow, (first_s, min(end_s, now_s + FUTURE_S)))
                if saved := _peak_without_interval(connection, charge, shadow, slot.period):
                    ledger.set_peak(slot.period, saved.peak_kw * charge.interval_h, saved.start_s)
                for interval in intervals:
                    ledger.record(interval)
                if slot.period in stated:
                    peak_kw, at_s = stated[slot.period]
                    later = (each for each in intervals if each.start_s + each.length_s > at_s)
                    ledger.set_peak(slot.period, peak_kw * charge.interval_h, None, later)
                batch.note_peaks(shadow, ledger, slot, now_s)
    write_peaks(connection, batch)


def rework_all_peaks(connection: sqlite3.Connection, charges: Sequence[DemandCharge], now_s: float) -> None:
    batch = Batch()
    for charge in charges:  # A ratchet may look back on a stated peak of a period that has no intervals.
        for period, peak_kw in connection.execute(
            "SELECT period, peak_kw FROM stated_peaks WHERE charge = ?", (charge.name,)
        ):
            batch.peaks |= {(shadow, rule_of(charge), period): Peak(peak_kw, None, now_s) for shadow in (False, True)}
    write_peaks(connection, batch)
    rows = connection.execute("SELECT start_s FROM intervals UNION SELECT start_s FROM intervals_aside")
    rework_peaks(connection, charges, now_s, [start_s for (start_s,) in rows])


def _periods(charge: DemandCharge, sorted_starts_s: Sequence[int]) -> Iterator[tuple[int, int]]:
    end_s = -math.inf
    for start_s in sorted_starts_s:
        if start_s >= end_s:
            period = charge.period_at(start_s)
            end_s = charge.midnight_s(period.end)
            yield charge.midnight_s(period.first), int(end_s)


def _intervals(connection: sqlite3.Connection, charge: DemandCharge, shadow: bool, span: Span) -> list[Interval]:
    where = "shadow = ? AND length_s = ? AND start_s >= ? AND start_s < ?"
    query = f"SELECT {INTERVAL.columns} FROM intervals WHERE {where} ORDER BY start_s"
    return [INTERVAL.from_row(row) for row in connection.execute(query, (shadow, charge.interval_s, *span))]


def _peak_without_interval(
    connection: sqlite3.Connection, charge: DemandCharge, shadow: bool, period: str
) -> Peak | None:
    """A saved peak whose interval has been pruned, or was lost to damage."""
    query = """
        SELECT peak_kw, start_s, written_s FROM peaks WHERE shadow = ?1 AND rule = ?2 AND period = ?3
        AND NOT EXISTS (SELECT * FROM intervals WHERE shadow = ?1 AND length_s = ?4 AND start_s = peaks.start_s)
        AND NOT EXISTS (SELECT * FROM intervals_aside WHERE start_s = peaks.start_s) AND start_s IS NOT NULL
    """
    row = connection.execute(query, (shadow, rule_of(charge), period, charge.interval_s)).fetchone()
    return Peak(*row) if row else None
