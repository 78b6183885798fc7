"""Writes what the agent has measured and decided, without overwriting an earlier measurement."""

from __future__ import annotations

import sqlite3

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.database.excluded import KEY, exclude
from edge_agent.database.formats import INTERVAL, OUTCOME
from edge_agent.database.rows import Dating, insert

_COLUMNS = f"shadow, clock_span, {INTERVAL.columns}"


def write_interval(connection: sqlite3.Connection, shadow: bool, interval: Interval, dating: Dating) -> None:
    """An interval replaces only an earlier state of itself. If it meets another, one of the two is excluded."""
    key, row = (shadow, interval.length_s, interval.start_s), (shadow, dating.span, *INTERVAL.to_row(interval))
    stored = connection.execute(f"SELECT clock_span, quality FROM intervals WHERE {KEY}", key).fetchone()
    if stored and stored[0] != dating.span:
        quality, is_repeat = stored[1], interval.start_s < dating.repeats_until_s
        is_whole = quality not in ("partial", "estimated")
        if is_whole and is_repeat:
            connection.execute(f"DELETE FROM intervals_aside WHERE {KEY} AND clock_span = ?", (*key, dating.span))
            insert(connection, "intervals_aside", f"reason, {_COLUMNS}", [("clock", *row)])
            return
        if is_whole and not interval.seen_s:
            return  # This is only a share of a gap, which `seed` has filled meanwhile.
        if is_repeat or quality != "partial":  # Otherwise the new row continues the stored one.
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
