"""The supervisor finds out whether a unit does as it is told. No verdict is final.

                   falls short                   a trial is due
    following ---------------------> limited -------------------+
      ^   |                                                     v
      |   +------------------------> locked out ------------> trial ---- fails: back, to wait longer
      |     goes the wrong way,                                 |
      |     or moves by itself                                  |
      +------------------------------ passes -------------------+

A limited unit is counted on for what it gives, and one that is locked out for nothing. A trial is small, so that a unit
whose sign is wrong adds little to the import. The waits double, but are cut short while a peak is at risk.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from edge_agent.control.retry import Retry
from edge_agent.control.state import Verdict
from edge_agent.control.units.draw import Draw
from edge_agent.tuning import loop as tuning

DISCHARGE, CHARGE = 1, -1

FOLLOWING = Verdict()


@dataclass
class Restriction:
    """In one direction, the unit is counted on for only `most_kw`, which is a magnitude."""

    most_kw: float
    retry: Retry
    trial_from_s: float | None = None
    short_at: tuple[float, float] | None = None
    """This is the power and the setpoint at which it fell short, until a trial has shown that no draw is the cause."""


class Supervisor:
    def __init__(self, rated_kw: float) -> None:
        self.restrictions: dict[int, Restriction] = {}
        self.locked_out = False
        """It did something other than fall short, so it is asked for nothing but trials."""
        self.draw = Draw(rated_kw)
        self._went_wrong_way = False
        self._seen_kw = (0.0, 0.0)
        self.trial_step_kw = tuning.TRIAL_SHARE * rated_kw
        self._noise_kw, self._moved_kw = tuning.UNIT_NOISE_SHARE * rated_kw, tuning.MOVED_SHARE * rated_kw
        self._told: deque[tuple[float, float]] = deque()
        self._told_kw = self._furthest_kw = self._gap_kw = 0.0
        self._progressed_s = self._not_reversed_s = self._passed_s = -math.inf
        self._rest_s = tuning.FIRST_WAIT_S
        self._is_at_rest = True

    def verdict(self) -> Verdict:
        if not self.restrictions:
            return FOLLOWING
        is_on_trial = any(restriction.trial_from_s is not None for restriction in self.restrictions.values())
        return Verdict(
            "trial" if is_on_trial else "benched" if self.locked_out else "limited",
            self.locked_out,
            self._went_wrong_way,
            self.most_kw(DISCHARGE) if DISCHARGE in self.restrictions else None,
            self._seen_kw,
        )

    def most_kw(self, direction: int) -> float:
        """Return the power that can be counted on, as a magnitude."""
        return self.restrictions[direction].most_kw if direction in self.restrictions else math.inf

    def does_nothing(self, direction: int) -> bool:
        return direction in self.restrictions and self.most_kw(direction) < self._noise_kw

    def trial_kw(self, direction: int, now_s: float, urgent: bool, share_kw: float) -> float:
        """Return the least to ask of it now, so that it can prove itself. It would be asked `share_kw` anyway."""
        if not (restriction := self.restrictions.get(direction)):
            return 0.0
        # Falling short does no harm, so a unit that is needed at its limit is never left untried.
        is_needed = urgent and not self.locked_out and share_kw > restriction.most_kw - self.trial_step_kw
        is_due = restriction.retry.is_due(now_s, urgent) and (self._is_at_rest or not self.locked_out)
        if not (is_needed or is_due or restriction.trial_from_s is not None):
            return 0.0
        # What it already does goes the right way. Twice that finds a unit that gives only a share of its setpoint.
        # To show a draw, the trial must also pass the setpoint at which it fell short.
        return max(2 * restriction.most_kw, restriction.short_at[1] if restriction.short_at else 0) + self.trial_step_kw

    def is_a_trial(self, direction: int, setpoint_kw: float) -> bool:
        """Say whether `setpoint_kw` asks enough beyond what is known to show anything."""
        known_kw = self.restrictions[direction].most_kw if direction in self.restrictions else 0.0
        return direction * setpoint_kw > known_kw + 0.9 * self.trial_step_kw

    def limit(self, direction: int, most_kw: float, now_s: float) -> None:
        restriction = self.restrictions.setdefault(direction, Restriction(most_kw, Retry(now_s, now_s)))
        restriction.most_kw = most_kw

    def try_again(self) -> None:
        """Drop the limits, and try a unit that is locked out at once, since the cause may have gone."""
        if not self.locked_out:
            self.restrictions.clear()
        for restriction in self.restrictions.values():
            restriction.retry.tried_s = -math.inf

    def observe(self, now_s: float, power_kw: float, setpoint_kw: float | None, timeout_s: float) -> None:
        """`setpoint_kw` has been in force since the last poll. It is None while the unit is not ours to judge."""
        self._remember(now_s, power_kw if setpoint_kw is None else setpoint_kw)
        draw = self.draw
        draw.observe(power_kw, 0.0 if setpoint_kw is None and self.locked_out else setpoint_kw)
        self._is_at_rest = setpoint_kw is None or abs(power_kw) <= self._noise_kw or (power_kw < 0 and draw.is_still)
        is_approaching = self._note_progress(now_s, power_kw, power_kw if setpoint_kw is None else setpoint_kw)
        if setpoint_kw is None:
            self._not_reversed_s = now_s
            for restriction in self.restrictions.values():
                restriction.trial_from_s = None
            return
        if self.locked_out and not setpoint_kw:  # Its time runs from the start of the next trial.
            self._progressed_s = now_s
        # Which way a discharge goes is judged from what the unit takes at rest.
        moved_kw = power_kw - draw.resting_kw if setpoint_kw > 0 else power_kw
        if is_approaching or not self._is_reversed(moved_kw, setpoint_kw):
            self._not_reversed_s = now_s
        for direction in list(self.restrictions):
            self._judge_trial(direction, now_s, power_kw, setpoint_kw, timeout_s)
        has_stalled = now_s - self._progressed_s > timeout_s
        direction = DISCHARGE if setpoint_kw > 0 else CHARGE
        may_draw = not self.locked_out and draw.could_explain(power_kw, setpoint_kw)
        goes_its_way = direction * (moved_kw if may_draw else power_kw) >= -self._noise_kw
        falls_short = goes_its_way and direction * power_kw < direction * setpoint_kw
        if has_stalled and direction not in self.restrictions and draw.explains(power_kw, setpoint_kw):
            self._accept_draw(now_s, setpoint_kw - power_kw)
        elif now_s - self._not_reversed_s > tuning.GLITCH_S or (has_stalled and not falls_short):
            went_wrong_way = setpoint_kw != 0 and direction * moved_kw < -self._noise_kw
            self._lock_out(now_s, power_kw, setpoint_kw, went_wrong_way)
        elif has_stalled:
            self._note_shortfall(direction, now_s, power_kw, setpoint_kw)

    def _accept_draw(self, now_s: float, more_kw: float) -> None:
        self.draw.add(more_kw)
        self._progressed_s = now_s

    def _note_shortfall(self, direction: int, now_s: float, power_kw: float, setpoint_kw: float) -> None:
        if self.locked_out:
            self.locked_out, self.restrictions = False, {}
        is_new = direction not in self.restrictions
        self.limit(direction, min(max(direction * power_kw, 0.0), self.most_kw(direction)), now_s)
        if direction == DISCHARGE:
            self._seen_kw = (power_kw, setpoint_kw)
            if is_new and self.draw.could_explain(power_kw, setpoint_kw):
                self.restrictions[direction].short_at = self._seen_kw

    def _remember(self, now_s: float, told_kw: float) -> None:
        """Keep each earlier setpoint, with when it ended, for as long as a slow unit could still be at it."""
        if told_kw != self._told_kw:
            self._told.append((now_s, self._told_kw))
            self._told_kw = told_kw
        while self._told and now_s - self._told[0][0] > tuning.LONGEST_DEAD_TIME_S:
            self._told.popleft()

    def _note_progress(self, now_s: float, power_kw: float, setpoint_kw: float) -> bool:
        """A unit that moves toward its setpoint is following it, however slowly."""
        gap_kw, gap_before_kw = setpoint_kw - power_kw, self._gap_kw
        is_there = abs(gap_kw) <= self._noise_kw + tuning.UNIT_MISS_SHARE * abs(setpoint_kw)
        self._gap_kw = 0.0 if is_there else gap_kw
        gained_kw = (power_kw - self._furthest_kw) * math.copysign(1.0, gap_kw)
        if is_there or gap_kw * gap_before_kw <= 0 or gained_kw >= self._moved_kw:
            self._progressed_s, self._furthest_kw = now_s, power_kw
        elif gained_kw < 0:
            self._furthest_kw = power_kw
        return gained_kw >= self._moved_kw / 2

    def _is_reversed(self, power_kw: float, setpoint_kw: float) -> bool:
        """Say whether it goes against its setpoint, and further than any recent setpoint explains."""
        if power_kw * setpoint_kw >= 0 or abs(power_kw) <= self._noise_kw:
            return False
        explained_kw = max((told_kw * math.copysign(1, power_kw) for _, told_kw in self._told), default=0.0)
        return abs(power_kw) > max(explained_kw, 0.0) + self._noise_kw

    def _judge_trial(self, direction: int, now_s: float, power_kw: float, setpoint_kw: float, timeout_s: float) -> None:
        if not (restriction := self.restrictions.get(direction)):
            return
        margin_kw, draw = self.trial_step_kw / 2, self.draw
        is_tried = self.is_a_trial(direction, setpoint_kw)
        is_above_limit = direction * setpoint_kw > 0 and direction * power_kw > restriction.most_kw + margin_kw
        # It must be still, since a charge of its own passes through this power as it ends.
        shows_draw = draw.is_still and abs(power_kw - draw.resting_kw - setpoint_kw) < margin_kw
        if self.locked_out and is_tried and (shows_draw or abs(power_kw - setpoint_kw) < margin_kw):
            self.locked_out, self.restrictions, self._passed_s = False, {}, now_s
            self._accept_draw(now_s, -draw.resting_kw if shows_draw else 0.0)
        elif restriction.short_at and draw.is_shown(restriction.short_at, power_kw, setpoint_kw):
            if draw.is_still:
                del self.restrictions[direction]
                self._accept_draw(now_s, setpoint_kw - power_kw)
        elif not self.locked_out and is_above_limit:
            if draw.is_still or not restriction.short_at:
                restriction.most_kw, restriction.short_at = direction * power_kw, None
            if self._gap_kw == 0:
                del self.restrictions[direction]
        elif not is_tried:
            restriction.trial_from_s = None
        elif restriction.trial_from_s is None:
            restriction.trial_from_s = now_s
        elif now_s - restriction.trial_from_s > timeout_s and now_s - self._progressed_s > timeout_s:
            restriction.trial_from_s, restriction.retry.tried_s, restriction.short_at = None, now_s, None

    def _lock_out(self, now_s: float, power_kw: float, setpoint_kw: float, went_wrong_way: bool) -> None:
        if not self.locked_out:
            relapsed = now_s - self._passed_s < tuning.UNIT_RELAPSE_S
            longer_s = min(tuning.UNIT_RELAPSE_FACTOR * self._rest_s, tuning.LONGEST_WAIT_S)
            self._rest_s = longer_s if relapsed else tuning.FIRST_WAIT_S
            retry = Retry(now_s, now_s, self._rest_s)
            self.restrictions = {direction: Restriction(0.0, retry) for direction in (DISCHARGE, CHARGE)}
            self.locked_out, self._went_wrong_way, self._seen_kw = True, went_wrong_way, (power_kw, setpoint_kw)
        elif setpoint_kw:
            for restriction in self.restrictions.values():
                restriction.trial_from_s, restriction.retry.tried_s = None, now_s
