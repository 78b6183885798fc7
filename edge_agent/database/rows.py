"""What the database's rows hold, and the batch in which they wait to be saved."""

from __future__ import annotations

import sqlite3
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.outcome import Outcome
from edge_agent.database.formats import INTERVAL
from edge_agent.database.peak_keys import WITHOUT, rule_of
from edge_agent.tariff.charge import Slot

MAX_WAITING = 10_000
"""Of each kind, while the disk refuses them."""
FUTURE_S = 3600
"""An interval that starts further ahead than this was dated by another clock, and is left out of the accounts."""
ENDED_CALL = "ended_call:"
"""With its start, the key in `state` of a called event that the agent no longer holds."""


class Event(NamedTuple):
    time_s: float
    level: str
    event: str
    message: str
    who: str | None = None


class Peak(NamedTuple):
    peak_kw: float
    start_s: int | None
    written_s: float


@dataclass
class Batch:
    """Saved all or none. The first part of each key says whether the row is of shadow mode."""

    intervals: dict[tuple[bool, int], Interval] = field(default_factory=dict)
    outcomes: dict[tuple[bool, int], Outcome] = field(default_factory=dict)
    peaks: dict[tuple[bool, str, str], Peak] = field(default_factory=dict)
    """By rule and period."""
    stated: dict[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    """An operator's peaks in kW, with when each was given, by charge and period."""
    displacing: set[tuple[bool, int]] = field(default_factory=set)
    """The intervals that were dated by a clock that had just been set. Whatever has their place is kept aside."""
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=MAX_WAITING))
    state: dict[str, Any] = field(default_factory=dict)

    def note_peaks(self, shadow: bool, ledger: Ledger, slot: Slot, now_s: float) -> None:
        rule, hours = rule_of(ledger.charge), ledger.charge.interval_h
        self.peaks[shadow, rule, slot.period] = Peak(ledger.peak_kwh(slot) / hours, ledger.peak_start_s(slot), now_s)
        self.peaks[shadow, rule + WITHOUT, slot.period] = Peak(ledger.load_peak_kwh(slot) / hours, None, now_s)

    def absorb(self, later: Batch) -> None:
        self.intervals |= later.intervals
        self.outcomes |= later.outcomes
        self.peaks |= later.peaks
        self.stated |= later.stated
        self.displacing |= later.displacing
        self.events += later.events
        self.state |= later.state
        for rows in (self.intervals, self.outcomes):
            while len(rows) > MAX_WAITING:
                del rows[next(iter(rows))]


def insert(connection: sqlite3.Connection, table: str, columns: str, rows: Iterable[Sequence[Any]]) -> None:
    """A row takes the place of any that has the same key."""
    marks = ", ".join("?" for _ in columns.split(","))
    connection.executemany(f"REPLACE INTO {table} ({columns}) VALUES ({marks})", rows)


def write_intervals(connection: sqlite3.Connection, intervals: Iterable[tuple[bool, Interval]]) -> None:
    """Each interval comes with whether it is shadow mode's."""
    rows = ((shadow, *INTERVAL.to_row(interval)) for shadow, interval in intervals)
    insert(connection, "intervals", f"shadow, {INTERVAL.columns}", rows)


def write_events(connection: sqlite3.Connection, events: Iterable[Event]) -> None:
    insert(connection, "events", "time_s, level, event, message, who", events)


def write_peaks(connection: sqlite3.Connection, batch: Batch) -> None:
    rows = [(*key, *row) for key, row in batch.peaks.items()]
    insert(connection, "peaks", "shadow, rule, period, peak_kw, start_s, written_s", rows)
