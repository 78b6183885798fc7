"""Intervals, decisions and peaks in SQLite."""

from __future__ import annotations

import math
import sqlite3
from dataclasses import astuple
from pathlib import Path

from edge_agent.control.controller import Outcome
from edge_agent.errors import UserError
from edge_agent.policies.ledger import HISTORY_WINDOWS, Interval, Ledger
from edge_agent.store.schema import UnknownFormat, migrate
from edge_agent.tariff.charge import DemandCharge

FILE_NAME = "edge-agent.db"
DAY_S = 86_400


class Database:
    """Used by one thread at a time, though not always the same one."""

    def __init__(self, state_dir: Path, charge: DemandCharge, policy_name: str) -> None:
        self.path = state_dir / FILE_NAME
        self._charge = charge
        self._policy_name = policy_name
        # A peak holds only for the rule that it was measured under.
        self._rule = f"{charge.window} {charge.zone} {charge.interval_minutes}min"
        try:
            self._connection = sqlite3.connect(self.path, check_same_thread=False)
            migrate(self._connection)
            self._connection.execute("PRAGMA journal_mode = WAL")
            self._connection.execute("PRAGMA synchronous = FULL")
        except UnknownFormat as error:
            raise UserError(f"{self.path} {error}") from error
        except sqlite3.Error as error:
            raise self._unreadable(error) from error

    def close(self) -> None:
        self._connection.close()

    def restore(self, ledger: Ledger, now_s: float) -> None:
        """Enter the recent history and this period's peak. Days when the agent was off do not age it."""
        charge = self._charge
        latest = """
            SELECT * FROM (
                SELECT start_s, length_s, grid_kwh, storage_kwh, discharged_kwh, seen_s, quality
                FROM intervals WHERE length_s = ? AND start_s < ? ORDER BY start_s DESC LIMIT ?
            ) ORDER BY start_s"""
        rows = (HISTORY_WINDOWS + 1) * DAY_S // charge.interval_s
        try:
            for row in self._connection.execute(latest, (charge.interval_s, now_s + DAY_S, rows)):
                ledger.record(Interval(*row))
            peaks = "SELECT period, peak_kw FROM peaks WHERE charge = ? AND rule = ?"
            for period, peak_kw in self._connection.execute(peaks, (charge.name, self._rule)):
                ledger.raise_peak(period, peak_kw * charge.interval_h)
        except sqlite3.Error as error:
            raise self._unreadable(error) from error

    def save(self, interval: Interval, outcome: Outcome | None = None) -> None:
        """An interval, open or closed, with its decision and the peak that it may set, all or none."""
        charge, slot = self._charge, self._charge.slot_at(interval.start_s)
        with self._connection as connection:
            connection.execute("REPLACE INTO intervals VALUES (?, ?, ?, ?, ?, ?, ?)", astuple(interval))
            if slot.window_open_s is not None:
                connection.execute(
                    """INSERT INTO peaks VALUES (?, ?, ?, ?, ?) ON CONFLICT (charge, rule, period) DO UPDATE
                    SET peak_kw = excluded.peak_kw, start_s = excluded.start_s
                    WHERE excluded.peak_kw > peak_kw""",
                    (
                        charge.name,
                        self._rule,
                        slot.period,
                        interval.grid_kwh / charge.interval_h,
                        slot.start_s,
                    ),
                )
            if outcome:
                ratio = outcome.plan.ratio if outcome.plan else None
                key = (interval.start_s, interval.length_s, charge.name)
                aim = (self._policy_name, outcome.level_kwh, outcome.target_kwh, outcome.energy_left_kwh)
                proof = (outcome.plan is not None, ratio if ratio and math.isfinite(ratio) else None)
                connection.execute(
                    "REPLACE INTO decisions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", key + aim + proof
                )

    def totals(self, from_s: float, to_s: float) -> tuple[int, float, float]:
        """The number of intervals that start in a span, and their import and discharge in kWh."""
        count, grid_kwh, discharged_kwh = self._connection.execute(
            """SELECT count(*), total(grid_kwh), total(discharged_kwh) FROM intervals
            WHERE length_s = ? AND start_s >= ? AND start_s < ?""",
            (self._charge.interval_s, from_s, to_s),
        ).fetchone()
        return count, grid_kwh, discharged_kwh

    def compact(self) -> None:
        """Fold the write-ahead log into the main file, and give its space back."""
        self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _unreadable(self, error: sqlite3.Error) -> UserError:
        return UserError(
            f"cannot use {self.path} ({error}): check its permissions and the free space; "
            "if it is damaged, move it aside and the agent will start a new one"
        )
