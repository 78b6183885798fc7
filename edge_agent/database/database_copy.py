"""A copy of the database in memory, for long reads that must neither hold up a running agent nor change its file."""

from __future__ import annotations

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.config.loading import Site
from edge_agent.database.checkpoint import calls_from
from edge_agent.database.conversion import convert
from edge_agent.database.database import FILE_NAME
from edge_agent.database.formats import CALL, INTERVAL, OUTCOME
from edge_agent.database.opening import require_content
from edge_agent.database.rows import ENDED_CALL, Event, Peak
from edge_agent.database.schema import UnknownFormat, migrate
from edge_agent.errors import UserError
from edge_agent.tariff.calls import CalledEvent

PAGES_A_STEP = 256
"""The file is locked for one step at a time, which is far less than the agent waits for it."""
PATIENCE_S = 30.0


class DatabaseCopy:
    def __init__(self, connection: sqlite3.Connection, length_s: int) -> None:
        self._connection = connection
        self._length_s = length_s

    def extent_s(self, before_s: float) -> tuple[int, int] | None:
        """The starts of the first interval and the last."""
        query = "SELECT min(start_s), max(start_s) FROM intervals WHERE shadow = 0 AND length_s = ? AND start_s < ?"
        first_s, last_s = self._connection.execute(query, (self._length_s, before_s)).fetchone()
        return None if first_s is None else (first_s, last_s)

    def intervals(self, from_s: float, to_s: float, shadow: bool) -> dict[int, Interval]:
        rows = (INTERVAL.from_row(row) for row in self._span("intervals", INTERVAL.columns, from_s, to_s, shadow))
        return {row.start_s: row for row in rows}

    def outcomes(self, from_s: float, to_s: float, shadow: bool) -> dict[int, Outcome]:
        rows = (OUTCOME.from_row(row) for row in self._span("decisions", OUTCOME.columns, from_s, to_s, shadow))
        return {row.start_s: row for row in rows}

    def replaced_by_seed(self) -> set[int]:
        """The starts of the intervals that the agent had measured itself."""
        return {
            start_s
            for (start_s,) in self._connection.execute("SELECT start_s FROM intervals_aside WHERE reason = 'seed'")
        }

    def events(self, before_s: float) -> list[Event]:
        query = "SELECT time_s, level, event, message, who FROM events WHERE time_s < ? ORDER BY time_s, id"
        return [Event(*row) for row in self._connection.execute(query, (before_s,))]

    def has_every_event(self, from_s: float) -> bool:
        """The oldest make room for new ones."""
        oldest = self._connection.execute("SELECT id, time_s FROM events ORDER BY id LIMIT 1").fetchone()
        return oldest is None or oldest[0] == 1 or oldest[1] <= from_s

    def peaks(self, rule: str, shadow: bool) -> dict[str, Peak]:
        """As the agent kept them, by period."""
        query = "SELECT period, peak_kw, start_s, written_s FROM peaks WHERE shadow = ? AND rule = ?"
        return {period: Peak(*row) for period, *row in self._connection.execute(query, (shadow, rule))}

    def stated_peaks(self, charge: str) -> dict[str, Peak]:
        query = "SELECT period, peak_kw, NULL, written_s FROM stated_peaks WHERE charge = ?"
        return {period: Peak(*row) for period, *row in self._connection.execute(query, (charge,))}

    def calls(self) -> tuple[CalledEvent, ...]:
        state = dict(self._connection.execute("SELECT key, json FROM state"))
        try:
            calls = [CALL.from_json(json.loads(text)) for key, text in state.items() if key.startswith(ENDED_CALL)]
            for key in ("shadow:calls", "calls"):
                calls += calls_from(json.loads(state.get(key, "[]")))
        except ValueError as error:
            raise UserError(f"a stored called event cannot be read ({error}): restart the agent") from error
        return tuple(sorted({call.start_s: call for call in calls}.values()))

    def _span(self, table: str, columns: str, from_s: float, to_s: float, shadow: bool) -> sqlite3.Cursor:
        query = f"SELECT {columns} FROM {table} WHERE shadow = ? AND length_s = ? AND start_s >= ? AND start_s < ?"
        return self._connection.execute(f"{query} ORDER BY start_s", (shadow, self._length_s, from_s, to_s))


@contextmanager
def copy_of(site: Site, now_s: float) -> Iterator[DatabaseCopy]:
    """In today's format, and converted to the site file as the agent's next start would convert it."""
    path = site.state_dir / FILE_NAME
    with closing(sqlite3.connect(":memory:")) as connection:
        try:
            _copy(path, connection)
            migrate(connection)
            with connection:
                convert(connection, site.file, now_s)
            yield DatabaseCopy(connection, site.file.demand_charge.interval_s)
        except UnknownFormat as error:
            raise UserError(f"{path} {error}") from error
        except (sqlite3.OperationalError, PermissionError) as error:
            raise UserError(f"cannot read {path} ({error}): run this as the agent's user, or with sudo") from error
        except sqlite3.DatabaseError as error:
            raise UserError(f"{path} is damaged ({error}): restart the agent, which saves what it can") from error


def _copy(path: Path, target: sqlite3.Connection) -> None:
    if not path.exists():
        raise UserError(f"there are no records in {path.parent}: start the agent with edge-agent run")
    require_content(path)
    deadline_s = time.monotonic() + PATIENCE_S

    def give_up_in_time(*_: int) -> None:
        if time.monotonic() > deadline_s:
            raise UserError(f"{path} stayed busy for {PATIENCE_S:g} s: try again")

    # Not read-only, which could not roll back the journal that a power cut left. A protected file still opens.
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)) as source:
        source.backup(target, pages=PAGES_A_STEP, progress=give_up_in_time)
