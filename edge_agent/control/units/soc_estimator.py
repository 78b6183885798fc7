"""A battery's reported state of charge is checked against the energy that has flowed. Everything is in percent."""

from __future__ import annotations

import math
from dataclasses import dataclass

from edge_agent.control.state import SocDoubt
from edge_agent.tuning import loop as tuning


@dataclass
class SocCount:
    """This is the part of the estimate that outlives a restart.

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


class SocEstimator:
    def __init__(self) -> None:
        self.count = SocCount()
        self.reported_pct: float | None = None
        self.estimated_pct: float | None = None
        self._fell_s = -math.inf
        self._fell_to_pct: float | None = None
        self._now_s = 0.0

    @property
    def doubt(self) -> SocDoubt | None:
        if self.count.stuck:
            return "stuck"
        if self.count.error_pct > tuning.SOC_JUMP_PCT:
            return "rose"
        is_unproved = self.count.error_pct < -tuning.SOC_JUMP_PCT and self._fell_to_pct == self.reported_pct
        return "fell" if is_unproved or self._now_s - self._fell_s < tuning.SOC_FALL_SHOWN_S else None

    def observe(self, now_s: float, reported_pct: float, flowed_pct: float | None) -> None:
        """`flowed_pct` has gone in since the last reading. It is None if that is not known."""
        self.reported_pct, self._now_s = reported_pct, now_s
        self._count(now_s, reported_pct, flowed_pct)
        self._estimate(reported_pct)

    def _estimate(self, pct: float) -> None:
        """Take the lesser of the report and the count. Only a report that sticks while the battery fills is raised."""
        count = self.count
        assert count.anchor_pct is not None
        if count.flowed_pct < 0:
            pct = min(pct, max(count.anchor_pct, pct) + count.flowed_pct)
        elif count.stuck:
            pct += count.flowed_pct
        if count.error_pct > 0:
            pct -= count.error_pct
        self.estimated_pct = pct if 0 <= pct <= 100 else min(max(pct, 0.0), 100.0)

    def _count(self, now_s: float, reported_pct: float, flowed_pct: float | None) -> None:
        count = self.count
        count.unwatched |= flowed_pct is None
        count.flowed_pct += flowed_pct or 0.0
        if count.anchor_pct is not None:
            moved_pct = reported_pct - count.anchor_pct
            if abs(moved_pct) < tuning.SOC_MOVED_PCT:
                count.stuck |= abs(count.flowed_pct) > tuning.SOC_MOVED_PCT + tuning.SOC_JUMP_PCT
                return
            jump_pct = moved_pct - count.flowed_pct
            if flowed_pct is None:
                count.error_pct = 0.0
            elif abs(jump_pct) > tuning.SOC_JUMP_PCT:
                is_new = abs(count.error_pct + jump_pct) > tuning.SOC_JUMP_PCT and not self.count.stuck
                self._fell_s = now_s if jump_pct < 0 and is_new else -math.inf
                self._fell_to_pct = reported_pct if self._fell_s == now_s else None
                count.error_pct += jump_pct
        count.anchor_pct, count.flowed_pct, count.unwatched, count.stuck = reported_pct, 0.0, False, False

    def open_window(self, is_recharged: bool) -> None:
        """A gauge that moves at all gets another chance. So does one whose battery may have been filled unseen."""
        count = self.count
        if self.reported_pct != count.anchor_pct or not count.stuck or (count.unwatched and not is_recharged):
            self.believe()

    def believe(self, still_stuck: bool = False) -> None:
        self.count = SocCount(self.reported_pct, cutoff_pct=self.count.cutoff_pct, stuck=still_stuck)
        if self.reported_pct is not None:
            self._estimate(self.reported_pct)

    def note_delivery(self, delivers: bool, is_needed: bool) -> None:
        """Call this while it is known whether the unit gives anything."""
        count, level_pct = self.count, self.estimated_pct
        if level_pct is None:
            return
        if count.cutoff_pct is None:
            if is_needed and not delivers and level_pct <= tuning.HIGHEST_CUTOFF_PCT:
                count.cutoff_pct = level_pct
        elif level_pct <= count.cutoff_pct if delivers else level_pct > count.cutoff_pct + tuning.CUTOFF_HYSTERESIS_PCT:
            count.cutoff_pct = None
