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
from edge_agent.database.excluded import exclude
from edge_agent.database.formats import INTERVAL, OUTCOME
from edge_agent.database.opening import connect, is_damage, replace_damaged
from edge_agent.database.peak_keys import WITHOUT, rule_of
from edge_agent.database.rows import FUTURE_S, Batch, Event, insert, write_events, write_intervals, write_peaks
from edge_agent.tariff.charge import DemandCharge

FILE_NAME = "edge-agent.db"
DAY_S = 86_400
KEPT_ROWS = {"intervals": 200_000, "decisions": 50_000, "events": 20_000}
"""Retention goes by count, so that a wrong clock cannot age anything out."""

T = TypeVar("T")


class Database:
    """Used by one thread at a time. Each call opens the file if need be, and may raise sqlite3.Error or OSError."""

    def __init__(self, state_dir: Path, charge: DemandCharge, policy_name: str) -> None:
        self.path = state_dir / FILE_NAME
        self.damaged_file: Path | None = None
        self.unusable_state: dict[str, str] = {}
        """Why each value in `state` could not be used, by key."""
        self._state_to_keep: set[str] = set()
        self._charge = charge
        self._policy_name = policy_name
        self._connection: sqlite3.Connection | None = None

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
        """None if there is no such value, or if `parse` raises ValueError.

        Such a value is listed in `unusable_state`, and the next save keeps it under `unusable:` and its key.
        """
        row = self._use(lambda db: db.execute("SELECT json FROM state WHERE key = ?", (key,)).fetchone())
        try:
            return parse(json.loads(row[0])) if row else None
        except ValueError as error:
            self.unusable_state[key] = "it is not JSON" if isinstance(error, json.JSONDecodeError) else str(error)
            self._state_to_keep.add(key)
            return None

    def save(self, batch: Batch) -> None:
        length_s = self._charge.interval_s

        def write(connection: sqlite3.Connection) -> None:
            for shadow, start_s in batch.displacing:
                place = (shadow, length_s, start_s)
                exclude(connection, "displaced", "shadow = ? AND length_s = ? AND start_s = ?", place)
            write_intervals(connection, ((shadow, row) for (shadow, _), row in batch.intervals.items()))
            decisions = [
                (shadow, length_s, self._policy_name, *OUTCOME.to_row(outcome))
                for (shadow, _), outcome in batch.outcomes.items()
            ]
            insert(connection, "decisions", f"shadow, length_s, policy, {OUTCOME.columns}", decisions)
            write_peaks(connection, batch)
            stated = [(*key, *row) for key, row in batch.stated.items()]
            insert(connection, "stated_peaks", "charge, period, peak_kw, written_s", stated)
            write_events(connection, batch.events)
            for key in self._state_to_keep:
                connection.execute("UPDATE OR REPLACE state SET key = 'unusable:' || key WHERE key = ?", (key,))
            insert(connection, "state", "key, json", [(key, json.dumps(value)) for key, value in batch.state.items()])

        self.change(write)
        self._state_to_keep.clear()

    def change(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """All of `job`, or none of it."""

        def in_transaction(connection: sqlite3.Connection) -> T:
            with connection:
                connection.execute("BEGIN")
                return job(connection)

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
