"""What the agent was doing at each time, from its events."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edge_agent.database.rows import Event

FAULTY = ("safe", "degraded")


class Spell(NamedTuple):
    mode: str
    reason: str
    seconds: float


class Modes:
    def __init__(self, events: Sequence[Event]) -> None:
        self._changes = [each for each in events if each.event in ("mode_changed", "started", "stopped")]
        self._changes_s = [each.time_s for each in self._changes]
        self._starts = [each for each in events if each.event == "started"]
        self._starts_s = [each.time_s for each in self._starts]

    def was_shadow(self, before_s: float) -> bool | None:
        """Of the latest run. None if its start is no longer known."""
        count = bisect_left(self._starts_s, before_s)
        return "shadow" in self._starts[count - 1].message if count else None

    def spells(self, from_s: float, to_s: float) -> Iterator[Spell]:
        """A crash leaves no event, so the last mode seems to last until the next start."""
        times_s = self._changes_s
        for index in range(max(bisect_right(times_s, from_s) - 1, 0), bisect_left(times_s, to_s)):
            change, end_s = self._changes[index], min([to_s, *times_s[index + 1 : index + 2]])
            mode, _, reason = change.message.partition(": ")
            yield Spell(
                mode if change.event == "mode_changed" else change.event, reason, end_s - max(change.time_s, from_s)
            )

    def seconds_in(self, modes: Sequence[str], from_s: float, to_s: float) -> float:
        return sum(spell.seconds for spell in self.spells(from_s, to_s) if spell.mode in modes)
