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
from edge_agent.database.excluded import exclude, reinstate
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
    connection: sqlite3.Connection, charges: Sequence[DemandCharge], span: Span, now_s: float, originals: bool
) -> int:
    """Brings back what was forgotten, or else the `originals` that a change of settings or `seed` set aside."""
    reasons = "'settings', 'seed'" if originals else "'forgotten'"
    starts_s = reinstate(connection, f"reason IN ({reasons}) AND {_OVERLAPS}", (span[1], span[0]))
    rework_peaks(connection, charges, now_s, starts_s)
    return len(starts_s)


def withdraw_misdated(
    connection: sqlite3.Connection,
    charges: Sequence[DemandCharge],
    wrong_s: Collection[int],
    right_s: Collection[int],
    now_s: float,
) -> None:
    """The rows that start at `wrong_s` were dated by a wrong clock. Those at `right_s` are true again."""
    for start_s in set(wrong_s) - set(right_s):
        row = ("shadow IN (0, 1) AND length_s = ? AND start_s = ?", (charges[0].interval_s, start_s))
        exclude(connection, "clock", *row)
        reinstate(connection, f"reason = 'displaced' AND {row[0]}", row[1])
    rework_peaks(connection, charges, now_s, [*wrong_s, *right_s])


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
                if pruned := _pruned_peak(connection, charge, shadow, slot.period):
                    ledger.set_peak(slot.period, pruned.peak_kw * charge.interval_h, pruned.start_s)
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


def _pruned_peak(connection: sqlite3.Connection, charge: DemandCharge, shadow: bool, period: str) -> Peak | None:
    """A saved peak whose interval is older than any that is kept."""
    query = """
        SELECT peak_kw, start_s, written_s FROM peaks WHERE shadow = ?1 AND rule = ?2 AND period = ?3
        AND NOT EXISTS (SELECT * FROM intervals WHERE shadow = ?1 AND length_s = ?4 AND start_s <= peaks.start_s)
        AND NOT EXISTS (SELECT * FROM intervals_aside WHERE start_s = peaks.start_s) AND start_s IS NOT NULL
    """
    row = connection.execute(query, (shadow, rule_of(charge), period, charge.interval_s)).fetchone()
    return Peak(*row) if row else None
