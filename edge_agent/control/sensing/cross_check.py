"""The meter's power is checked against its own energy counters, over spans of a few seconds."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from edge_agent.control.readings import MeterReading
from edge_agent.control.settings import Timing
from edge_agent.tuning import loop as tuning


@dataclass(slots=True)
class _Span:
    first: MeterReading
    is_aligned: bool
    """This says whether it began as the counter moved."""
    lowest_kw: float
    highest_kw: float
    imported_kws: float = 0.0
    storage_kws: float = 0.0

    def add(self, last: MeterReading, reading: MeterReading, storage_kw: float) -> None:
        elapsed_s, last_kw, power_kw = reading.at_s - last.at_s, last.power_kw, reading.power_kw
        imported_kw = ((last_kw if last_kw > 0 else 0.0) + (power_kw if power_kw > 0 else 0.0)) / 2
        self.imported_kws += (imported_kw if reading.mean_kw is None else max(reading.mean_kw, 0.0)) * elapsed_s
        self.storage_kws += storage_kw * elapsed_s
        if power_kw < self.lowest_kw:
            self.lowest_kw = power_kw
        elif power_kw > self.highest_kw:
            self.highest_kw = power_kw


class CrossCheck:
    def __init__(self, timing: Timing) -> None:
        self.is_waiting = True
        """This says whether the counter has yet to confirm the power that is shown now."""
        self.mismatches = 0
        """This is how many spans in a row the two have disagreed on, with a counter that could be right."""
        self.hidden_kw = 0.0
        """This is what the counter says is imported beyond the power that is shown."""
        self.counted_load_kw: float | None = None
        """This is the load by the counters, while it is the power register that is wrong."""
        self.power_is_faulty = False
        self._timing = timing
        self._last: MeterReading | None = None
        self._span: _Span | None = None
        self._moved_s = self._faulty_s = -math.inf
        self._gaps_s = deque([tuning.SLOWEST_COUNTER_S], maxlen=3)
        self._has_agreed = self._has_jumped = self._fell_into_export = False

    def note_jump(self, jump_kw: float) -> None:
        """Power has jumped. If the counter's rate does not follow, the fault is the power's."""
        self._span = None
        self._has_jumped |= self._has_agreed
        self.is_waiting |= jump_kw < 0
        self._fell_into_export = jump_kw < 0

    def observe(self, reading: MeterReading, storage_kw: float, highest_kw: float, lag_s: float, failed: bool) -> None:
        """`failed` says that the power does not show the storage's steps."""
        last, self._last, now_s = self._last, reading, reading.at_s
        self._fell_into_export &= reading.power_kw < 0
        if reading.import_kwh is None:  # With no counter, such an export cannot be told from a register's overflow.
            self._span, self.is_waiting, self.mismatches, self.hidden_kw = None, self._fell_into_export, 0, 0.0
            self.counted_load_kw = None
            self.power_is_faulty = False
            return
        if last and (last.import_kwh is None or now_s - last.at_s > self._timing.longest_poll_s):
            last = self._span = None
        moved = last is not None and reading.import_kwh != last.import_kwh
        if moved:
            self._gaps_s.append(min(now_s - self._moved_s, tuning.SLOWEST_COUNTER_S))
            self._moved_s = now_s
        span = self._span
        if span and last and (span.is_aligned or not moved):
            span.add(last, reading, storage_kw)
            least_s = tuning.COUNTER_POWER_SPAN_S if self.power_is_faulty else tuning.COUNTER_SPAN_S
            is_due = now_s - span.first.at_s >= least_s
            if not moved:  # A counter that stands still is judged only once it is overdue.
                is_due &= now_s - max(span.first.at_s, self._moved_s) >= 1.5 * min(self._gaps_s)
            if not (is_due and self._judge(span, reading, highest_kw, lag_s, failed)):
                return
        self._span = _Span(reading, moved, reading.power_kw, reading.power_kw)

    def _judge(self, span: _Span, reading: MeterReading, highest_kw: float, lag_s: float, failed: bool) -> bool:
        """Return False if the span is too short to tell."""
        first, span_s = span.first, reading.at_s - span.first.at_s
        counted_kw = _rate_kw(first.import_kwh, reading.import_kwh, span_s)
        exported_kw = _rate_kw(first.export_kwh, reading.export_kwh, span_s)
        shown_kw, floor_kw = span.imported_kws / span_s, tuning.MISMATCH_FLOOR_SHARE * highest_kw
        larger_kw = counted_kw if counted_kw > shown_kw else shown_kw
        apart_kw = abs(counted_kw - shown_kw) - max(tuning.COUNTER_AGREEMENT_SHARE * larger_kw, floor_kw)
        most_kw = tuning.COUNTER_PLAUSIBLE_FACTOR * highest_kw
        exported_kw = exported_kw if 0 <= exported_kw <= most_kw else 0.0
        counted_load_kw = counted_kw - exported_kw + span.storage_kws / span_s
        if apart_kw <= 0:
            # With nothing imported, a register that is known to be wrong agrees with the import counter for free.
            shows_false_export = -span.highest_kw > tuning.COUNTER_PLAUSIBLE_FACTOR * exported_kw + floor_kw
            self.power_is_faulty &= shows_false_export and reading.export_kwh is not None
            self.counted_load_kw = counted_load_kw if self.power_is_faulty else None
            self._has_agreed |= counted_kw > floor_kw or exported_kw > floor_kw
            self.is_waiting, self._has_jumped, self.mismatches, self.hidden_kw = False, False, 0, 0.0
            return True
        sampling_kws = larger_kw * self._timing.poll_s + (span.highest_kw - span.lowest_kw) * lag_s
        is_plausible = 0 < counted_kw <= most_kw or (counted_kw == 0 and exported_kw > floor_kw)
        could_be_sampling = apart_kw * span_s <= sampling_kws + 3600 * reading.import_step_kwh
        if could_be_sampling and (is_plausible or counted_kw == 0):
            return False
        self.is_waiting = self._has_agreed = False
        self._has_jumped &= is_plausible
        self.mismatches = self.mismatches + 1 if is_plausible else 0
        self.hidden_kw = max(counted_kw - (shown_kw or span.highest_kw), 0.0) if is_plausible else 0.0
        contradicts = span.highest_kw < 0 or counted_kw == 0
        relapsed = reading.at_s - self._faulty_s < tuning.POWER_RELAPSE_S
        self.power_is_faulty |= self.mismatches > 1 and (self._has_jumped or contradicts or failed or relapsed)
        self._faulty_s = reading.at_s if self.power_is_faulty else self._faulty_s
        self.counted_load_kw = counted_load_kw if self.power_is_faulty and 0 <= counted_kw <= most_kw else None
        return True


def _rate_kw(before_kwh: float | None, after_kwh: float | None, span_s: float) -> float:
    return 0.0 if before_kwh is None or after_kwh is None else 3600 * (after_kwh - before_kwh) / span_s
