"""What has been delivered to the broker and to people, and what has not. The database is the only queue.

The fields of these classes are stored JSON keys, so they keep their names.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from edge_agent.database.database import Database
from edge_agent.database.formats import FormatMismatch
from edge_agent.database.rows import Batch, Event

STATE_KEY = "delivered"
TOLD_KEY = "told"

T = TypeVar("T")


@dataclass
class Cursor:
    """
    Attributes:
        destination: Another one has been sent nothing yet.
        event_id, event_time_s: The last event delivered. Its time shows whether the numbering has started again.
        settled_s: Every interval before this has been delivered, and will not change.
        digests: Of the later intervals as they were delivered, by start.
    """

    destination: str
    event_id: int = 0
    event_time_s: float = 0.0
    settled_s: float = 0.0
    digests: dict[str, int] = field(default_factory=dict)


@dataclass
class AlarmRecord:
    """
    Attributes:
        raised, gone: Local times, as the status gives them.
        times: How often it has been raised without staying away long enough to clear.
        relapses: How often it has come back within a day of clearing.
        told: The severity that was delivered, or "cleared".
    """

    severity: str
    message: str
    raised: str | None
    gone: str | None = None
    times: int = 1
    relapses: int = 0
    told: str | None = None


@dataclass
class Told:
    """The cursor of a destination under [notify]. Events cannot serve: they keep no alarm's name or severity.

    Attributes:
        peaks: The period and the kW last delivered, by charge.
        months_owed: Those in which the agent ran, and whose statement has not been delivered.
    """

    alarms: dict[str, AlarmRecord] = field(default_factory=dict)
    peaks: dict[str, tuple[str, float]] = field(default_factory=dict)
    months_owed: list[str] = field(default_factory=list)


def load_told(database: Database) -> dict[str, Told]:
    return database.read_state(TOLD_KEY, partial(_validated, dict[str, Told])) or {}


def save_told(database: Database, told: dict[str, Told]) -> None:
    database.save(Batch(state={TOLD_KEY: {name: asdict(each) for name, each in told.items()}}))


def load_cursor(database: Database, destination: str) -> Cursor:
    cursor = database.read_state(STATE_KEY, partial(_validated, Cursor))
    return cursor if cursor and cursor.destination == destination else Cursor(destination)


def save_cursor(database: Database, cursor: Cursor) -> None:
    database.save(Batch(state={STATE_KEY: asdict(cursor)}))


def events_after(database: Database, event_id: int, time_s: float, most: int) -> list[tuple[int, Event]]:
    """From the first one, if that event is no longer there."""
    query = """
        SELECT id, time_s, level, event, message, who FROM events
        WHERE id > coalesce((SELECT id FROM events WHERE id = ? AND time_s = ?), 0) ORDER BY id LIMIT ?
    """
    rows = database._use(lambda db: db.execute(query, (event_id, time_s, most)).fetchall())
    return [(row[0], Event(*row[1:])) for row in rows]


def _validated(kind: type[T], stored: Any) -> T:
    try:
        return TypeAdapter(kind).validate_python(stored)
    except ValidationError as error:
        raise FormatMismatch("it is not a record of what was delivered") from error
