"""Writes what the agent has measured and decided, without overwriting an earlier measurement."""

from __future__ import annotations

import sqlite3
from typing import Any

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.database.excluded import KEY, Reason, exclude
from edge_agent.database.formats import INTERVAL, OUTCOME
from edge_agent.database.rows import Dating, insert

_INCOMPLETE = ("partial", "estimated")
_COLUMNS = f"shadow, clock_span, {INTERVAL.columns}"


def write_interval(connection: sqlite3.Connection, shadow: bool, interval: Interval, dating: Dating) -> None:
    """An interval replaces only an earlier state of itself. If it meets another, one of the two is excluded."""
    key, row = (shadow, interval.length_s, interval.start_s), (shadow, dating.span, *INTERVAL.to_row(interval))
    query = f"SELECT clock_span, quality, seen_s FROM intervals WHERE {KEY}"
    if stored := connection.execute(query, key).fetchone():
        span, quality, seen_s = stored
        is_repeat = interval.start_s < dating.repeats_until_s
        saw_less = interval.quality in _INCOMPLETE and interval.seen_s < seen_s
        if saw_less or (is_repeat and span != dating.span and quality not in _INCOMPLETE):
            if interval.seen_s:  # Otherwise it is only a share of a gap.
                _write_excluded(connection, "clock" if is_repeat else "displaced", key, row)
            return
        continues_it = span == dating.span or (quality == "partial" and not is_repeat)
        if not continues_it:
            exclude(connection, "displaced", KEY, key)
    insert(connection, "intervals", _COLUMNS, [row])


def write_outcome(
    connection: sqlite3.Connection, key: tuple[bool, int, int], policy: str, outcome: Outcome, dating: Dating
) -> None:
    """`key` is that of its interval. The decision stays out of the history if that interval did."""
    if outcome.start_s < dating.repeats_until_s:
        query = f"SELECT * FROM intervals WHERE {KEY} AND clock_span = ?"
        if not connection.execute(query, (*key, dating.span)).fetchone():
            return
    row = (*key[:2], policy, *OUTCOME.to_row(outcome))
    insert(connection, "decisions", f"shadow, length_s, policy, {OUTCOME.columns}", [row])


def _write_excluded(connection: sqlite3.Connection, reason: Reason, key: tuple[int, ...], row: tuple[Any, ...]) -> None:
    """The open interval is saved again and again, so this replaces its earlier state."""
    earlier_state = f"{KEY} AND reason = ? AND clock_span = ? AND quality = 'partial'"
    connection.execute(f"DELETE FROM intervals_aside WHERE {earlier_state}", (*key, reason, row[1]))
    insert(connection, "intervals_aside", f"reason, {_COLUMNS}", [(reason, *row)])
