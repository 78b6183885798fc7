"""Intervals, decisions, peaks, events and the agent's state, in SQLite."""

from __future__ import annotations

import json
import math
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.demand_log import HISTORY_DAYS
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.database.formats import INTERVAL, OUTCOME
from edge_agent.database.measurements import write_interval, write_outcome
from edge_agent.database.opening import DAMAGE_KEY, connect, create, is_damage, replace_damaged, require_content
from edge_agent.database.peak_keys import WITHOUT, rule_of
from edge_agent.database.peaks_copy import PeaksCopy
from edge_agent.database.rows import (
    ENDED_CALL,
    FUTURE_S,
    STATED_PEAK_COLUMNS,
    Batch,
    Event,
    insert,
    keep_unusable,
    write_events,
    write_peaks,
)
from edge_agent.tariff.calls import LONGEST_S
from edge_agent.tariff.charge import DemandCharge

FILE_NAME = "edge-agent.db"
DAY_S = 86_400
KEPT_ROWS = {"intervals": 200_000, "decisions": 50_000, "events": 20_000}
"""Retention goes by count, so that a wrong clock cannot age anything out. Shadow mode's rows are counted apart."""
KEPT_ENDED_CALLS = 1000

T = TypeVar("T")


class Database:
    """Used by one thread at a time. Each call opens the file if need be, and may raise sqlite3.Error or OSError."""

    def __init__(self, state_dir: Path, charge: DemandCharge, policy_name: str) -> None:
        self.path = state_dir / FILE_NAME
        self.damage: str | None = None
        """What became of a file that was damaged or gone."""
        self.unusable_state: dict[str, str] = {}
        """Why each value in `state` could not be used, by key."""
        self._state_to_keep: set[str] = set()
        self._charge = charge
        self._policy_name = policy_name
        self._connection: sqlite3.Connection | None = None
        self._inode = 0
        self._peaks_copy = PeaksCopy(self.path)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def restore(self, accounts: Accounts, shadow: bool = False, now_s: float = math.inf) -> None:
        """Enter the recent history and the peaks. Days when the agent was off do not age them."""
        charge = self._charge
        rows = f"SELECT {INTERVAL.columns} FROM intervals WHERE shadow = {shadow:d} AND length_s = {charge.interval_s}"
        rows += f" AND start_s <= {min(now_s + FUTURE_S, 2**62):.0f}"
        peaks = "SELECT period, peak_kw, start_s, written_s FROM peaks WHERE shadow = ? AND rule = ?"
        limit = (HISTORY_DAYS + 1) * DAY_S // charge.interval_s

        def replay(connection: sqlite3.Connection) -> None:
            for row in connection.execute(
                f"SELECT * FROM ({rows} ORDER BY start_s DESC LIMIT {limit}) ORDER BY start_s"
            ):
                accounts.record(INTERVAL.from_row(row))
            for ledger in accounts.ledgers:
                rule = rule_of(ledger.charge)
                # A saved peak stands, since an operator may have set it. Only later intervals can raise it.
                for period, peak_kw, start_s, written_s in connection.execute(peaks, (shadow, rule)).fetchall():
                    span = (written_s, written_s + 32 * DAY_S if ledger.knows(period) else 0)
                    later = (
                        INTERVAL.from_row(row)
                        for row in connection.execute(f"{rows} AND start_s BETWEEN ? AND ?", span)
                    )
                    ledger.set_peak(period, peak_kw * charge.interval_h, start_s, later)
                for period, peak_kw, _, _ in connection.execute(peaks, (shadow, rule + WITHOUT)):
                    ledger.raise_peak_without(period, peak_kw * charge.interval_h)

        self._use(replay)

    def state(self) -> dict[str, Any]:
        return self._use(lambda db: {key: json.loads(text) for key, text in db.execute("SELECT * FROM state")})

    def state_keys(self, prefix: str) -> list[str]:
        keys = self._use(lambda db: db.execute("SELECT key FROM state").fetchall())
        return [key for (key,) in keys if key.startswith(prefix)]

    def read_state(self, key: str, parse: Callable[[Any], T]) -> T | None:
        """None if there is no such value, or if `parse` raises ValueError."""
        row = self._use(lambda db: db.execute("SELECT json FROM state WHERE key = ?", (key,)).fetchone())
        try:
            return parse(json.loads(row[0])) if row else None
        except ValueError as error:
            self.give_up_state(key, "it is not JSON" if isinstance(error, json.JSONDecodeError) else str(error))
            return None

    def give_up_state(self, key: str, cause: str) -> None:
        """Lists the value in `unusable_state`. The next save keeps it under `unusable:` and its key."""
        self.unusable_state[key] = cause
        self._state_to_keep.add(key)

    def read_damage(self) -> None:
        """Another command may have replaced the file, such as the release after a crash."""
        self.damage = self.read_state(DAMAGE_KEY, lambda stored: stored and str(stored)) or self.damage

    def save(self, batch: Batch) -> None:
        """All of `batch`, or none of it."""

        def write(connection: sqlite3.Connection) -> None:
            self._keep_unusable_state(connection)
            self._write(connection, batch)

        self.change(write)
        self._state_to_keep.clear()

    def save_each(self, batch: Batch) -> list[tuple[Batch, Exception]]:
        """For a batch with a faulty row, which must not cost the others. Returns the rows that were refused."""

        def write(connection: sqlite3.Connection) -> list[tuple[Batch, Exception]]:
            self._keep_unusable_state(connection)
            refused = []
            for piece in batch.pieces():
                connection.execute("SAVEPOINT piece")
                try:
                    self._write(connection, piece)
                except Exception as error:
                    if is_disk_fault(error):
                        raise
                    connection.execute("ROLLBACK TO piece")
                    refused.append((piece, error))
                connection.execute("RELEASE piece")
            return refused

        refused = self.change(write)
        self._state_to_keep.clear()
        return refused

    def read(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """Run a `job` that changes nothing."""
        return self._use(job)

    def change(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """All of `job`, or none of it."""

        def in_transaction(connection: sqlite3.Connection) -> T:
            with connection:
                connection.execute("BEGIN")
                result = job(connection)
            self._peaks_copy.update(connection)
            return result

        return self._use(in_transaction)

    def intervals(self, from_s: float, to_s: float, shadow: bool = False, most: int = -1) -> list[Interval]:
        return [INTERVAL.from_row(row) for row in self._span("intervals", INTERVAL.columns, from_s, to_s, shadow, most)]

    def excluded(self, from_s: float, to_s: float, most: int) -> list[tuple[Interval, str]]:
        """Each with the reason."""
        rows = self._span("intervals_aside", f"{INTERVAL.columns}, reason", from_s, to_s, False, most)
        return [(INTERVAL.from_row(row[:-1]), row[-1]) for row in rows]

    def outcomes(self, from_s: float, to_s: float, shadow: bool = False) -> list[Outcome]:
        return [OUTCOME.from_row(row) for row in self._span("decisions", OUTCOME.columns, from_s, to_s, shadow)]

    def events(self, most: int) -> list[Event]:
        """The latest, oldest first."""
        query = "SELECT time_s, level, event, message, who FROM events ORDER BY id DESC LIMIT ?"
        return [Event(*row) for row in self._use(lambda db: db.execute(query, (most,)).fetchall())][::-1]

    def prune(self) -> None:
        def delete(connection: sqlite3.Connection) -> None:
            for shadow in (0, 1):
                for table in ("intervals", "decisions"):
                    _keep_latest(connection, table, "start_s", KEPT_ROWS[table], f"shadow = {shadow}")
            _keep_latest(connection, "events", "id", KEPT_ROWS["events"])
            # A statement needs a called event for as long as it has the intervals of that time.
            is_call, start_s = f"key GLOB '{ENDED_CALL}*'", f"CAST(substr(key, {len(ENDED_CALL) + 1}) AS INTEGER)"
            too_old = f"{start_s} + {LONGEST_S} < (SELECT min(start_s) FROM intervals)"
            connection.execute(f"DELETE FROM state WHERE {is_call} AND {too_old}")
            _keep_latest(connection, "state", start_s, KEPT_ENDED_CALLS, is_call)

        self.change(delete)

    def _write(self, connection: sqlite3.Connection, batch: Batch) -> None:
        for key, interval in batch.intervals.items():
            write_interval(connection, key[0], interval, batch.dating(key))
        for key, outcome in batch.outcomes.items():
            place = (key[0], self._charge.interval_s, outcome.start_s)
            write_outcome(connection, place, self._policy_name, outcome, batch.dating(key))
        write_peaks(connection, batch)
        insert(connection, "stated_peaks", STATED_PEAK_COLUMNS, [(*key, *row) for key, row in batch.stated.items()])
        write_events(connection, batch.events)
        insert(connection, "state", "key, json", [(key, json.dumps(value)) for key, value in batch.state.items()])

    def _keep_unusable_state(self, connection: sqlite3.Connection) -> None:
        for key in self._state_to_keep:
            keep_unusable(connection, key)

    def _span(self, table: str, columns: str, from_s: float, to_s: float, shadow: bool, most: int = -1) -> list[Any]:
        query = f"SELECT {columns} FROM {table} WHERE shadow = ? AND length_s = ? AND start_s >= ? AND start_s < ?"
        span = (shadow, self._charge.interval_s, from_s, to_s, most)
        return self._use(lambda db: db.execute(f"{query} ORDER BY start_s LIMIT ?", span).fetchall())

    def _use(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """If SQLite finds the file damaged, `job` is tried once more, on what can be salvaged."""
        try:
            return job(self._opened())
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
        self.close()
        self.damage = replace_damaged(self.path)
        return job(self._opened())

    def _opened(self) -> sqlite3.Connection:
        """The file may have been deleted or replaced since the last call. An open one would then save to nowhere."""
        if not self.path.exists():
            self.damage = create(self.path, self._connection) or self.damage
            self.close()
        require_content(self.path)
        if self._connection is None or self._inode != self.path.stat().st_ino:
            self.close()
            self._connection, self._inode = connect(self.path), self.path.stat().st_ino
        return self._connection


def is_disk_fault(error: Exception) -> bool:
    """Whether the disk or the file failed, as opposed to a row or a statement of ours."""
    if isinstance(error, sqlite3.OperationalError):
        return getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_ERROR
    return isinstance(error, OSError) or (isinstance(error, sqlite3.Error) and is_damage(error))


def _keep_latest(connection: sqlite3.Connection, table: str, order: str, count: int, where: str = "1") -> None:
    oldest_kept = f"SELECT {order} FROM {table} WHERE {where} ORDER BY {order} DESC LIMIT 1 OFFSET {count - 1}"
    connection.execute(f"DELETE FROM {table} WHERE {where} AND {order} < ({oldest_kept})")
