"""What the database's rows hold, and the batch in which they wait to be saved."""

from __future__ import annotations

import sqlite3
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.outcome import Outcome
from edge_agent.database.peak_keys import WITHOUT, rule_of
from edge_agent.tariff.charge import Slot

MAX_WAITING = 10_000
"""Of each kind, while the disk refuses them."""
FUTURE_S = 3600
"""An interval that starts further ahead than this was dated by another clock, and is left out of the accounts."""
ENDED_CALL = "ended_call:"
"""With its start, the key in `state` of a called event that the agent no longer holds."""
UNKNOWN_SPAN = 0
"""The `clock_span` of an interval from a load file, or from before format 3."""
PEAK_COLUMNS = "shadow, rule, period, peak_kw, start_s, written_s"
STATED_PEAK_COLUMNS = "charge, period, peak_kw, written_s"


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


class Dating(NamedTuple):
    """The span of the clock that dated a row. If that clock had gone back, it repeats the time up to a point."""

    span: int = UNKNOWN_SPAN
    repeats_until_s: float = 0.0


@dataclass
class Batch:
    """Saved all or none. The first part of each key says whether the row is of shadow mode."""

    intervals: dict[tuple[bool, int], Interval] = field(default_factory=dict)
    outcomes: dict[tuple[bool, int], Outcome] = field(default_factory=dict)
    peaks: dict[tuple[bool, str, str], Peak] = field(default_factory=dict)
    """By rule and period."""
    stated: dict[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    """An operator's peaks in kW, with when each was given, by charge and period."""
    datings: dict[tuple[bool, int], Dating] = field(default_factory=dict)
    """Of the intervals and the outcomes."""
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=MAX_WAITING))
    state: dict[str, Any] = field(default_factory=dict)

    def note_peaks(self, shadow: bool, ledger: Ledger, slot: Slot, now_s: float) -> None:
        rule, hours = rule_of(ledger.charge), ledger.charge.interval_h
        self.peaks[shadow, rule, slot.period] = Peak(ledger.peak_kwh(slot) / hours, ledger.peak_start_s(slot), now_s)
        self.peaks[shadow, rule + WITHOUT, slot.period] = Peak(ledger.load_peak_kwh(slot) / hours, None, now_s)

    def dating(self, key: tuple[bool, int]) -> Dating:
        return self.datings.get(key, Dating())

    def pieces(self) -> Iterator[Batch]:
        """A batch for each row."""
        yield from (Batch(intervals={key: row}, datings={key: self.dating(key)}) for key, row in self.intervals.items())
        yield from (Batch(outcomes={key: row}, datings={key: self.dating(key)}) for key, row in self.outcomes.items())
        yield from (Batch(peaks={key: row}) for key, row in self.peaks.items())
        yield from (Batch(stated={key: row}) for key, row in self.stated.items())
        yield from (Batch(events=deque([event])) for event in self.events)
        yield from (Batch(state={key: value}) for key, value in self.state.items())

    def absorb(self, later: Batch) -> None:
        self.intervals |= later.intervals
        self.outcomes |= later.outcomes
        self.peaks |= later.peaks
        self.stated |= later.stated
        self.datings |= later.datings
        self.events += later.events
        self.state |= later.state
        for rows in (self.intervals, self.outcomes, self.datings):
            while len(rows) > MAX_WAITING:
                del rows[next(iter(rows))]


def insert(
    connection: sqlite3.Connection,
    table: str,
    columns: str,
    rows: Iterable[Sequence[Any]],
    on_conflict: str = "REPLACE",
) -> None:
    marks = ", ".join("?" for _ in columns.split(","))
    connection.executemany(f"INSERT OR {on_conflict} INTO {table} ({columns}) VALUES ({marks})", rows)


def keep_unusable(connection: sqlite3.Connection, key: str) -> None:
    """Moves a value in `state` to a key that nothing reads or overwrites."""
    connection.execute("UPDATE OR REPLACE state SET key = 'unusable:' || key WHERE key = ?", (key,))


def write_events(connection: sqlite3.Connection, events: Iterable[Event]) -> None:
    insert(connection, "events", "time_s, level, event, message, who", events)


def write_peaks(connection: sqlite3.Connection, batch: Batch) -> None:
    rows = [(*key, *row) for key, row in batch.peaks.items()]
    insert(connection, "peaks", PEAK_COLUMNS, rows)
