"""A battery's state of charge: its gauge, checked against the energy that has flowed. All is in percent."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

MOVED_PCT = 3.0
"""The gauge is compared with the count each time that it has moved this far."""
SURPRISE_PCT = 6.0
"""Coarse steps, and errors in the nameplate and the losses, stay under this."""
FALL_SHOWN_S = 600.0
"""A sudden fall is believed at once, and reported for this long, or until the gauge moves on from there."""
HIGHEST_CUTOFF_PCT = 50.0
"""A unit that stops above this has another reason than being empty."""
CUTOFF_HYSTERESIS_PCT = 10.0


@dataclass
class Count:
    """What outlives a restart.

    Attributes:
        anchor_pct: The gauge when it was last compared.
        flowed_pct: What has gone in since then. Discharge is negative.
        error_pct: The sum of the gauge's jumps.
        cutoff_pct: Where the unit stopped giving, although that is above its reserve.
        unwatched: Whether the agent has missed a stretch since the anchor.
        stuck: Whether, since then, so much has flowed that the gauge had to move.
    """

    anchor_pct: float | None = None
    flowed_pct: float = 0.0
    error_pct: float = 0.0
    cutoff_pct: float | None = None
    unwatched: bool = False
    stuck: bool = False


class Gauge:
    def __init__(self) -> None:
        self.count = Count()
        self.shown_pct: float | None = None
        self._fell_s = -math.inf
        self._fell_to_pct: float | None = None
        self._now_s = 0.0

    @property
    def is_stuck(self) -> bool:
        return self.count.stuck

    @property
    def doubt(self) -> Literal["stuck", "rose", "fell"] | None:
        if self.is_stuck:
            return "stuck"
        if self.count.error_pct > SURPRISE_PCT:
            return "rose"
        is_unproved = self.count.error_pct < -SURPRISE_PCT and self._fell_to_pct == self.shown_pct
        return "fell" if is_unproved or self._now_s - self._fell_s < FALL_SHOWN_S else None

    @property
    def believed_pct(self) -> float | None:
        """The lesser of gauge and count. Only a gauge that is stuck while the battery fills is raised."""
        count, shown_pct = self.count, self.shown_pct
        if shown_pct is None or count.anchor_pct is None:
            return shown_pct
        if count.flowed_pct < 0:
            shown_pct = min(shown_pct, max(count.anchor_pct, shown_pct) + count.flowed_pct)
        elif self.is_stuck:
            shown_pct += count.flowed_pct
        return min(max(shown_pct - max(count.error_pct, 0.0), 0.0), 100.0)

    def observe(self, now_s: float, shown_pct: float, flowed_pct: float | None) -> None:
        """`flowed_pct` is since the last reading, and None if that is not known."""
        count, self.shown_pct, self._now_s = self.count, shown_pct, now_s
        count.unwatched |= flowed_pct is None
        count.flowed_pct += flowed_pct or 0.0
        if count.anchor_pct is not None:
            moved_pct = shown_pct - count.anchor_pct
            if abs(moved_pct) < MOVED_PCT:
                count.stuck |= abs(count.flowed_pct) > MOVED_PCT + SURPRISE_PCT
                return
            surprise_pct = moved_pct - count.flowed_pct
            if flowed_pct is None:
                count.error_pct = 0.0
            elif abs(surprise_pct) > SURPRISE_PCT:
                is_new = abs(count.error_pct + surprise_pct) > SURPRISE_PCT and not self.is_stuck
                self._fell_s = now_s if surprise_pct < 0 and is_new else -math.inf
                self._fell_to_pct = shown_pct if self._fell_s == now_s else None
                count.error_pct += surprise_pct
        count.anchor_pct, count.flowed_pct, count.unwatched, count.stuck = shown_pct, 0.0, False, False

    def open_window(self, is_recharged: bool) -> None:
        """A gauge that moves at all gets another chance. So does one whose battery may have been filled unseen."""
        if self.shown_pct != self.count.anchor_pct or not self.is_stuck or (self.count.unwatched and not is_recharged):
            self.believe()

    def believe(self, still_stuck: bool = False) -> None:
        self.count = Count(self.shown_pct, cutoff_pct=self.count.cutoff_pct, stuck=still_stuck)

    def note_delivery(self, delivers: bool, is_needed: bool) -> None:
        """Call while it is known whether the unit gives anything."""
        count, level_pct = self.count, self.believed_pct
        if level_pct is None:
            return
        if count.cutoff_pct is None:
            if is_needed and not delivers and level_pct <= HIGHEST_CUTOFF_PCT:
                count.cutoff_pct = level_pct
        elif level_pct <= count.cutoff_pct if delivers else level_pct > count.cutoff_pct + CUTOFF_HYSTERESIS_PCT:
            count.cutoff_pct = None
