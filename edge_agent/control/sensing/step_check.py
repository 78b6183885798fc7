"""The meter is checked against the storage: a step of one kW more discharge must show as one kW less import."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

from edge_agent.control.readings import MeterReading
from edge_agent.control.retry import Retry
from edge_agent.tuning import loop as tuning


@dataclass(slots=True)
class _Sample:
    at_s: float
    grid_kw: float
    storage_kw: float
    setpoint_kw: float
    meter: MeterReading


class StepCheck:
    """A step that answers the load can look wrong by chance, so it only raises a suspicion.

    Test pulses, which have no such cause, decide. They are small, and shaving goes on under them.

    Another controller, such as an export limiter on the PV, may take up each step. The meter then shows the step and
    returns to where it was, whereas a wrong scale shows the same share for as long as the step lasts.
    """

    def __init__(self, rated_kw: float) -> None:
        self.wrong_gain: float | None = None
        """This is what the meter shows of each kW, while that is known not to be one."""
        self.suspected_gain: float | None = None
        """This is one, if the suspicion did not come from a step."""
        self.noise_kw = 0.0
        self._shown_share, self._shown_s = 1.0, -math.inf
        self._rated_kw = rated_kw
        self._level: _Sample | None = None
        self._before: _Sample | None = None
        self._is_steady = False
        self._misses: list[float] = []
        self._has_passed = False
        self._fell_s = math.inf
        self._suspected_s = self._switched_s = -math.inf
        self._retry = Retry(0.0, 0.0)
        self._pulse_kw = self._own_step_kw = 0.0
        self._is_own_step = False
        self._longest_s = tuning.LONGEST_STEP_S
        self._quiet: list[_Sample] = []
        self._since_before: list[_Sample] = []
        self._taken_up_s = -math.inf
        self._swings_kw: deque[float] = deque(maxlen=9)

    @property
    def is_reversed(self) -> bool:
        return self.wrong_gain is not None and self.wrong_gain < -0.5

    @property
    def is_open(self) -> bool:
        """This says whether the meter has yet to pass."""
        return self.wrong_gain is not None or self.suspected_gain is not None or self._pulse_kw != 0

    @property
    def step_kw(self) -> float:
        return max(tuning.PULSE_SHARE * self._rated_kw, tuning.PULSE_NOISE_FACTOR * self.noise_kw)

    def shown_share(self, now_s: float) -> float:
        """Return what a meter that passed narrowly showed of the latest step. Charging must allow for the rest."""
        return self._shown_share if now_s - self._shown_s < tuning.UNPROVED_S else 1.0

    def suspect(self, now_s: float, gain: float = 1.0) -> None:
        """Have the meter prove itself. One that is already in doubt is tried at once."""
        if self.wrong_gain is not None:
            self._retry.tried_s = -math.inf
        elif self.step_kw <= self._rated_kw / 2:  # Beside a rougher load, no step of ours could tell.
            self.suspected_gain, self._suspected_s = gain, now_s

    def note_jump(self, now_s: float, jump_kw: float) -> None:
        """The reading has jumped, so only a step that begins after this says anything."""
        if self._level and now_s - self._level.at_s < self._longest_s and now_s - self._taken_up_s < tuning.UNPROVED_S:
            return  # The latest step is being taken up.
        self._before, self._quiet = None, []
        if jump_kw < 0:
            self._fell_s = min(self._fell_s, now_s)
        if jump_kw < 0 or self.wrong_gain is not None:
            self.suspect(now_s)

    def check_after_fall(self, now_s: float) -> None:
        """Call in billed hours. A meter that reads too low would otherwise never see a step."""
        if now_s - self._fell_s >= tuning.UNPROVED_S:
            self._fell_s = math.inf
            self.suspect(now_s, tuning.RIGHT_GAINS[0])

    def clear(self) -> None:
        self._fell_s = math.inf
        self.wrong_gain, self.suspected_gain, self._misses, self._pulse_kw = None, None, [], 0.0

    def lose_track(self) -> None:
        self._level, self._before, self._is_steady, self._quiet = None, None, False, []

    def pulse_kw(self, now_s: float, direction: int, urgent: bool) -> float:
        """Return what to add to the setpoint. A new pulse has room in `direction`, which is 0 for neither."""
        is_overdue = now_s - self._switched_s > self._longest_s
        is_due = self.is_open and (self.wrong_gain is None or self._retry.is_due(now_s, urgent))
        if self._pulse_kw:
            if is_overdue or not self._is_own_step:
                self._pulse_kw, self._switched_s, self._is_own_step = 0.0, now_s, True
                self._retry.tried_s = now_s
        elif direction and is_due and (is_overdue or (self._is_steady and not self._is_own_step)):
            self._pulse_kw, self._switched_s, self._is_own_step = direction * self.step_kw, now_s, True
            self._own_step_kw = self.step_kw
        return self._pulse_kw

    def observe(
        self, now_s: float, meter: MeterReading, storage_kw: float, setpoint_kw: float, delay_s: float, is_new: bool
    ) -> None:
        """The meter has shown a step of the storage's after `delay_s`. `is_new` says that any of its values moved."""
        sample, level = _Sample(now_s, meter.power_kw, storage_kw, setpoint_kw, meter), self._level
        if self._before and now_s - self._before.at_s <= self._longest_s:
            self._since_before.append(sample)
        self._longest_s = tuning.LONGEST_STEP_S + 2 * delay_s
        if now_s - self._suspected_s > tuning.SUSPICION_S and self.wrong_gain is None:
            self.suspected_gain, self._misses = None, []
        self._is_own_step &= now_s - self._switched_s <= self._longest_s
        moved_kw = tuning.MOVED_SHARE * self._rated_kw
        if (
            not level
            or abs(storage_kw - level.storage_kw) > moved_kw
            or abs(setpoint_kw - level.setpoint_kw) > moved_kw
        ):
            self._level, self._is_steady, self._quiet = sample, False, []
            return
        self._is_steady = now_s - level.at_s >= delay_s
        if not self._is_steady:
            return
        before = self._before
        if before and now_s - before.at_s <= self._longest_s and self._is_a_step(before, sample):
            if sample.grid_kw == before.grid_kw and not is_new:
                return
            if not self._judge_step(before, sample, now_s - level.at_s - delay_s):
                return
        elif level.at_s > self._switched_s and abs(storage_kw - setpoint_kw) < moved_kw:
            self._is_own_step = False  # It has come and gone, and was too small to tell by.
        self._measure_noise(sample)
        self._before = sample
        self._since_before.clear()

    def _judge_step(self, before: _Sample, after: _Sample, steady_s: float) -> bool:
        """Return False if the step must be watched for longer. It has been at its new level for `steady_s`."""
        now_s, step_kw = after.at_s, after.storage_kw - before.storage_kw
        gain = (before.grid_kw - after.grid_kw) / step_kw
        could_be_taken_up = self._is_own_step or now_s - self._taken_up_s < tuning.UNPROVED_S
        if could_be_taken_up and -0.5 < gain < tuning.RIGHT_GAINS[0]:
            most_gain, noise = (
                self._most_gain(before, step_kw),
                max(self.noise_kw / abs(step_kw), 1 - tuning.SOUND_GAIN),
            )
            if most_gain - gain > noise and steady_s < tuning.TAKE_UP_S:
                return False
            has_faded = abs(gain) < tuning.TAKEN_UP_SHARE * most_gain and most_gain - abs(gain) > 2 * noise
            if has_faded or self._was_only_counted(before, after, gain):
                gain, self._taken_up_s = 1.0, now_s
        self._judge(now_s, gain)
        if self._has_passed:
            is_low = gain < tuning.SOUND_GAIN and (1 - gain) * abs(step_kw) > self.noise_kw
            self._shown_share, self._shown_s = gain if is_low else 1.0, now_s
        return True

    def _most_gain(self, before: _Sample, step_kw: float) -> float:
        """Return the most that the meter has shown of the step, or of a larger one that came between."""
        furthest = max((each.storage_kw - before.storage_kw) / step_kw for each in self._since_before)
        return max((before.grid_kw - each.grid_kw) / step_kw for each in self._since_before) / furthest

    def _was_only_counted(self, before: _Sample, after: _Sample, gain: float) -> bool:
        """Say whether the step came and went between two polls, which only the energy counters show."""
        step_kw, span_s = after.storage_kw - before.storage_kw, after.at_s - before.at_s
        first, last = before.meter, after.meter
        if first.import_kwh is None or last.import_kwh is None:
            return False
        counted_kwh = last.import_kwh - first.import_kwh
        if first.export_kwh is not None and last.export_kwh is not None:
            counted_kwh -= last.export_kwh - first.export_kwh
        shown_s = (before.grid_kw * span_s - 3600 * counted_kwh) / step_kw
        doubt_kws = self.noise_kw * span_s / 2 + abs(before.grid_kw) * 2 + 3600 * last.import_step_kwh
        return tuning.LEAST_TAKE_UP_S + abs(gain) * span_s + doubt_kws / abs(step_kw) < shown_s < span_s / 2

    def _is_a_step(self, before: _Sample, after: _Sample) -> bool:
        """A step must stand out of the noise, and be commanded: a unit that follows the load proves nothing."""
        if not (told_kw := after.setpoint_kw - before.setpoint_kw):
            return False
        step_kw = after.storage_kw - before.storage_kw
        least_kw = tuning.LEAST_STEP_SHARE * (self._own_step_kw if self._is_own_step else self.step_kw)
        return abs(step_kw) >= least_kw and told_kw / step_kw > tuning.LEAST_STEP_SHARE

    def _measure_noise(self, sample: _Sample) -> None:
        self._quiet.append(sample)
        if sample.at_s - self._quiet[0].at_s >= tuning.NOISE_SPAN_S:
            powers_kw = [each.grid_kw for each in self._quiet]
            self._swings_kw.append(max(powers_kw) - min(powers_kw))
            self._quiet = [sample]
            self.noise_kw = median(self._swings_kw) if len(self._swings_kw) > 2 else min(self._swings_kw)

    def _judge(self, now_s: float, gain: float) -> None:
        was_own_step, self._is_own_step = self._is_own_step, False
        had_passed, self._has_passed = self._has_passed, tuning.RIGHT_GAINS[0] <= gain <= tuning.RIGHT_GAINS[1]
        if self._has_passed:
            if had_passed or (self.wrong_gain is None and not self._misses):  # After a miss, once may be luck.
                self.clear()
            self._misses = self._misses[1:]  # A rough load gives misses too, but with passes between them.
        elif self.wrong_gain is None:
            self.suspect(now_s, gain)
            if was_own_step:
                self._misses = [miss for miss in self._misses if abs(miss - gain) < 1 - tuning.RIGHT_GAINS[0]] + [gain]
            if len(self._misses) >= (tuning.REVERSED_MISSES if gain < -0.5 else tuning.AGREEING_MISSES):
                self.wrong_gain, self.suspected_gain, self._retry = median(self._misses), None, Retry(now_s, now_s)
