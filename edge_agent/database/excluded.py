"""Excludes intervals, with their decisions, from the history, and reinstates them.

Excluded rows are kept in the tables `intervals_aside` and `decisions_aside`.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from typing import Any, Literal

Reason = Literal["forgotten", "settings", "seed", "clock", "displaced"]
"""By `forget`; by a change of settings; by `seed --replace`; dated by a wrong clock; or in the way of another row."""

KEY = "shadow = ? AND length_s = ? AND start_s = ?"


def exclude(connection: sqlite3.Connection, reason: Reason, where: str, values: Sequence[Any] = ()) -> list[int]:
    """`where` picks rows of `intervals`. Returns their starts."""
    keys = connection.execute(f"SELECT shadow, length_s, start_s FROM intervals WHERE {where}", values).fetchall()
    for key in keys:
        _move_row(connection, reason, key)
    return sorted({start_s for _, _, start_s in keys})


def reinstate(connection: sqlite3.Connection, where: str, values: Sequence[Any] = ()) -> list[int]:
    """`where` picks rows of `intervals_aside`. The latest of each start comes back, and what stood there goes aside."""
    query = f"SELECT max(id), shadow, length_s, start_s, quality FROM intervals_aside WHERE {where} GROUP BY 2, 3, 4"
    starts_s = set()
    for number, *key, quality in connection.execute(query, values).fetchall():
        standing = connection.execute(f"SELECT quality FROM intervals WHERE {KEY}", key).fetchone()
        if standing and quality == "partial" and standing[0] not in ("partial", "imported"):
            continue
        if standing:
            _move_row(connection, "displaced", key)
        for table, own_columns in (("intervals", 2), ("decisions", 1)):
            for row in connection.execute(f"SELECT * FROM {table}_aside WHERE id = ?", (number,)).fetchall():
                marks = ", ".join("?" * (len(row) - own_columns))
                connection.execute(f"REPLACE INTO {table} VALUES ({marks})", row[own_columns:])
            connection.execute(f"DELETE FROM {table}_aside WHERE id = ?", (number,))
        starts_s.add(key[2])
    return sorted(starts_s)


def _move_row(connection: sqlite3.Connection, reason: Reason, key: Sequence[int]) -> None:
    copy = f"INSERT INTO intervals_aside SELECT NULL, ?, * FROM intervals WHERE {KEY}"
    number = connection.execute(copy, (reason, *key)).lastrowid
    connection.execute(f"INSERT INTO decisions_aside SELECT ?, * FROM decisions WHERE {KEY}", (number, *key))
    for table in ("intervals", "decisions"):
        connection.execute(f"DELETE FROM {table} WHERE {KEY}", key)
