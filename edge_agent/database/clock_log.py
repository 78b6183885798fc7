"""The wall clock's recent jumps, within runs and between them, and which records they show to be misdated.

One jump does not say which side of it is wrong. So the record that came first keeps its place, until a later jump
takes the clock back to where it would have been. Whatever was dated between the two jumps is then misdated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from edge_agent.database.rows import UNKNOWN_SPAN, Dating
from edge_agent.tuning import loop as tuning

KEPT_SPANS = 50
LONGEST_STOP_S = 86_400
"""When a running clock is corrected, the stop before the run is believed to have been up to this long."""


@dataclass
class ClockSpan:
    """A time in which the clock ran without a jump. Each stored interval has the `number` of the span that dated it."""

    number: int
    first_s: float
    last_s: float


@dataclass
class ClockLog:
    """
    Attributes:
        interval_s: A jump shorter than this leaves the intervals too nearly right to be withdrawn.
        misdated: The numbers of the spans whose intervals are still to be withdrawn.
    """

    interval_s: int
    spans: list[ClockSpan] = field(default_factory=list)
    misdated: list[int] = field(default_factory=list)
    _offsets_s: dict[int, float] = field(default_factory=dict)
    """Wall time less monotonic time, for the spans of this run."""

    @property
    def dating(self) -> Dating:
        """For an interval that is dated now."""
        if not self.spans:
            return Dating()
        *earlier, span = self.spans
        latest_s = max((each.last_s for each in earlier), default=0.0)
        return Dating(span.number, latest_s if latest_s > span.first_s + tuning.CLOCK_TRIM_S else 0.0)

    def observe(self, utc_s: float, monotonic_s: float, came_back: bool) -> Dating:
        """Call in each poll with a set clock. Returns the dating of the intervals that the poll closed.

        `came_back` says that the control step has seen the clock return, and has dated its intervals again.
        """
        offset_s, is_running = utc_s - monotonic_s, bool(self._offsets_s)
        before = self.dating
        has_jumped = self._has_jumped(utc_s, offset_s)
        if has_jumped:
            first_wrong = self._after_same_offset(offset_s) if came_back else self._excursion(utc_s, is_running)
            numbers = {span.number for span in self.spans} | set(self.misdated)
            self.misdated += [span.number for span in self.spans[first_wrong:]]
            del self.spans[first_wrong:]
            self.spans.append(ClockSpan(max(int(utc_s), max(numbers, default=0) + 1), utc_s, utc_s))
        self.spans[-1].last_s = utc_s
        self._offsets_s[self.spans[-1].number] = offset_s
        while len(self.spans) > KEPT_SPANS or self._length_s(1) > tuning.LONGEST_EXCURSION_S:
            self._offsets_s.pop(self.spans.pop(0).number, None)
        # A jump closes the interval that was open, and the old clock dated that one.
        return before if has_jumped and is_running and not came_back else self.dating

    def returns_at_start(self, utc_s: float) -> bool:
        """Whether a start at `utc_s` shows that the last run ended on a wrong clock."""
        return self._has_jumped(utc_s, 0.0) and self._excursion(utc_s, False) < len(self.spans)

    def _has_jumped(self, utc_s: float, offset_s: float) -> bool:
        if not self.spans or self.spans[-1].number == UNKNOWN_SPAN:
            return True
        span = self.spans[-1]
        if self._offsets_s:
            return abs(offset_s - self._offsets_s[span.number]) > tuning.CLOCK_TRIM_S
        return not -tuning.CLOCK_TRIM_S <= utc_s - span.last_s <= self.interval_s

    def _after_same_offset(self, offset_s: float) -> int:
        """The index of the span after the last one that had this offset."""
        errors_s = [abs(self._offsets_s.get(span.number, math.inf) - offset_s) for span in self.spans]
        same = [index for index, error_s in enumerate(errors_s) if error_s <= tuning.CLOCK_TRIM_S]
        return same[-1] + 1 if same else len(self.spans)

    def _excursion(self, utc_s: float, is_running: bool) -> int:
        """The index of the first span that a jump to `utc_s` shows to be wrong, or the length if there is none."""
        for index in range(1, len(self.spans)):
            left_s, wrong = self.spans[index - 1].last_s, self.spans[index:]
            # If the clock is right now, and was right at left_s, the agent has been stopped for this long between.
            stopped_s = utc_s - left_s - self._length_s(index)
            if stopped_s < -tuning.CLOCK_TRIM_S:
                continue
            was_ahead = all(utc_s < span.first_s for span in wrong) and wrong[-1].last_s - utc_s > self.interval_s
            was_behind = left_s - wrong[0].first_s > self.interval_s
            if was_behind and wrong[-1].last_s > left_s:
                # That clock has caught up, so it may have been right, and this may be no more than a long stop.
                was_behind = stopped_s <= (LONGEST_STOP_S if is_running else self.interval_s)
            if was_ahead or was_behind:
                return index
        return len(self.spans)

    def _length_s(self, from_index: int) -> float:
        return sum(span.last_s - span.first_s for span in self.spans[from_index:])
