"""Intervals, decisions, peaks, events and the agent's state, in SQLite."""

from __future__ import annotations

import json
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from edge_agent.control.planner import Outcome
from edge_agent.policies.accounts import Accounts
from edge_agent.policies.demand_log import HISTORY_DAYS
from edge_agent.policies.ledger import Interval, Ledger
from edge_agent.store.opening import connect, is_damage, replace_damaged
from edge_agent.tariff.charge import DemandCharge, Slot

FILE_NAME = "edge-agent.db"
DAY_S = 86_400
KEPT_ROWS = {"intervals": 200_000, "decisions": 50_000, "events": 20_000}
"""Retention goes by count, so that a wrong clock cannot age anything out."""
MAX_WAITING = 10_000
"""Of each kind, while the disk refuses them."""

_WITHOUT = ", without storage"
_INTERVAL = ", ".join(each.name for each in fields(Interval))
_OUTCOME = ", ".join(each.name for each in fields(Outcome))

T = TypeVar("T")


def rule_of(charge: DemandCharge) -> str:
    """A peak holds only for the rule that it was measured under."""
    return f"{charge.window} {charge.zone} {charge.interval_minutes}min"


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
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=MAX_WAITING))
    state: dict[str, Any] = field(default_factory=dict)

    def note_peaks(self, shadow: bool, ledger: Ledger, slot: Slot, now_s: float) -> None:
        rule, hours = rule_of(ledger.charge), ledger.charge.interval_h
        self.peaks[shadow, rule, slot.period] = Peak(ledger.peak_kwh(slot) / hours, ledger.peak_start_s(slot), now_s)
        self.peaks[shadow, rule + _WITHOUT, slot.period] = Peak(ledger.peak_without_kwh(slot) / hours, None, now_s)

    def absorb(self, later: Batch) -> None:
        self.intervals |= later.intervals
        self.outcomes |= later.outcomes
        self.peaks |= later.peaks
        self.events += later.events
        self.state |= later.state
        for rows in (self.intervals, self.outcomes):
            while len(rows) > MAX_WAITING:
                del rows[next(iter(rows))]


class Database:
    """Used by one thread at a time. Each call opens the file if need be, and may raise sqlite3.Error or OSError."""

    def __init__(self, state_dir: Path, charge: DemandCharge, policy_name: str) -> None:
        self.path = state_dir / FILE_NAME
        self.damaged_file: Path | None = None
        self._charge = charge
        self._policy_name = policy_name
        self._connection: sqlite3.Connection | None = None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def restore(self, accounts: Accounts, shadow: bool = False) -> None:
        """Enter the recent history and the peaks. Days when the agent was off do not age them."""
        charge = self._charge
        rows = f"SELECT {_INTERVAL} FROM intervals WHERE shadow = {shadow:d} AND length_s = {charge.interval_s}"
        peaks = "SELECT period, peak_kw, start_s, written_s FROM peaks WHERE shadow = ? AND rule = ?"
        limit = (HISTORY_DAYS + 1) * DAY_S // charge.interval_s

        def replay(connection: sqlite3.Connection) -> None:
            for row in connection.execute(
                f"SELECT * FROM ({rows} ORDER BY start_s DESC LIMIT {limit}) ORDER BY start_s"
            ):
                accounts.record(Interval(*row))
            for ledger in accounts.ledgers:
                rule = rule_of(ledger.charge)
                # A saved peak stands, since an operator may have set it. Only later intervals can raise it.
                for period, peak_kw, start_s, written_s in connection.execute(peaks, (shadow, rule)).fetchall():
                    span = (written_s, written_s + 32 * DAY_S if ledger.knows(period) else 0)
                    later = (Interval(*row) for row in connection.execute(f"{rows} AND start_s BETWEEN ? AND ?", span))
                    ledger.set_peak(period, peak_kw * charge.interval_h, start_s, later)
                for period, peak_kw, _, _ in connection.execute(peaks, (shadow, rule + _WITHOUT)):
                    ledger.raise_peak_without(period, peak_kw * charge.interval_h)

        self._use(replay)

    def state(self) -> dict[str, Any]:
        return self._use(lambda db: {key: json.loads(text) for key, text in db.execute("SELECT * FROM state")})

    def save(self, batch: Batch) -> None:
        charge = self._charge
        tables: dict[str, Iterable[tuple[Any, ...]]] = {
            "intervals": [(key[0], *astuple(row)) for key, row in batch.intervals.items()],
            "decisions": [
                (key[0], charge.interval_s, row.charge, self._policy_name, *astuple(row)[1:])
                for key, row in batch.outcomes.items()
            ],
            "peaks": [(*key, *row) for key, row in batch.peaks.items()],
            "events": [(None, *event) for event in batch.events],
            "state": [(key, json.dumps(value)) for key, value in batch.state.items()],
        }

        def write(connection: sqlite3.Connection) -> None:
            with connection:
                for table, rows in tables.items():
                    for row in rows:
                        connection.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)

        self._use(write)

    def intervals(self, from_s: float, to_s: float, shadow: bool = False, most: int = -1) -> list[Interval]:
        return [Interval(*row) for row in self._span("intervals", _INTERVAL, from_s, to_s, shadow, most)]

    def outcomes(self, from_s: float, to_s: float, shadow: bool = False) -> list[Outcome]:
        return [Outcome(*row) for row in self._span("decisions", _OUTCOME, from_s, to_s, shadow)]

    def events(self, most: int) -> list[Event]:
        """The latest, oldest first."""
        query = "SELECT time_s, level, event, message, who FROM events ORDER BY id DESC LIMIT ?"
        return [Event(*row) for row in self._use(lambda db: db.execute(query, (most,)).fetchall())][::-1]

    def prune(self) -> None:
        def delete(connection: sqlite3.Connection) -> None:
            with connection:
                for table, kept in KEPT_ROWS.items():
                    order = "id" if table == "events" else "start_s"
                    oldest_kept = f"SELECT {order} FROM {table} ORDER BY {order} DESC LIMIT 1 OFFSET {kept - 1}"
                    connection.execute(f"DELETE FROM {table} WHERE {order} < ({oldest_kept})")

        self._use(delete)

    def _span(self, table: str, columns: str, from_s: float, to_s: float, shadow: bool, most: int = -1) -> list[Any]:
        query = f"SELECT {columns} FROM {table} WHERE shadow = ? AND length_s = ? AND start_s >= ? AND start_s < ?"
        span = (shadow, self._charge.interval_s, from_s, to_s, most)
        return self._use(lambda db: db.execute(f"{query} ORDER BY start_s LIMIT ?", span).fetchall())

    def _use(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """On damage, try again with what can be salvaged, and then with nothing."""
        for salvage in (True, False):
            try:
                if not self.path.exists():  # Deleted under us: an open file would save to nowhere.
                    self.close()
                self._connection = self._connection or connect(self.path)
                return job(self._connection)
            except (sqlite3.Error, ValueError, TypeError, OverflowError) as error:
                if not is_damage(error):
                    raise
                self.close()
                self._connection, kept = replace_damaged(self.path, salvage)
                self.damaged_file = self.damaged_file or kept
        assert self._connection
        return job(self._connection)
