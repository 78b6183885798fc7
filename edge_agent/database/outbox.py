"""How far the records have been delivered, and the events after that point. The database is the only queue."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field

from edge_agent.database.database import Database
from edge_agent.database.rows import Batch, Event

STATE_KEY = "delivered"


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


def load_cursor(database: Database, destination: str) -> Cursor:
    try:
        cursor = Cursor(**database.state()[STATE_KEY])
    except (KeyError, TypeError):
        return Cursor(destination)
    return cursor if cursor.destination == destination else Cursor(destination)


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
