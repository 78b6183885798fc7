"""The site's load without the storage is estimated from two readings that are not of the same age."""

from __future__ import annotations

from collections import deque

from edge_agent.control.readings import MeterReading

ROUNDING_KW = 1e-6


class NetLoad:
    """Load = meter power + the storage's power at the moment that the meter measured.

    That moment is known only to within the lag, so the load is known only to within the
    range of storage power over that time. The estimate moves only when it falls outside this
    range. Our own commands can therefore never look like a change in load, whatever the lag is,
    and that is what keeps the loop from hunting.
    """

    def __init__(self) -> None:
        self._history: deque[tuple[float, float, float]] = deque()
        self._range_kw = (0.0, 0.0)
        self.kw: float | None = None
        self.least_kw = 0.0
        """The export limit uses this. After a fall in load, it restarts from the bottom of the range."""
        self.spread_kw = 0.0
        """This is how much of a change in the meter's reading since the last poll can be the storage's doing."""

    def note_storage(
        self, now_s: float, storage_kw: float, setpoint_kw: float, meter: MeterReading | None, lag_s: float
    ) -> None:
        """`setpoint_kw` is the command that has been in force since the last poll."""
        history = self._history
        history.append((now_s, storage_kw, setpoint_kw))
        oldest_s = (meter.at_s if meter else now_s) - lag_s
        while len(history) > 1 and history[1][0] <= oldest_s:
            history.popleft()
        if meter is None:
            return
        # The inverter's reading may be the late one, so count what it has since been told to do.
        _, first_kw, first_setpoint_kw = history[0]
        least_kw = most_kw = first_kw
        for _, measured_kw, told_kw in history:
            for kw in (measured_kw, first_kw + told_kw - first_setpoint_kw):
                if kw < least_kw:
                    least_kw = kw
                elif kw > most_kw:
                    most_kw = kw
        (least_before_kw, most_before_kw), self._range_kw = self._range_kw, (least_kw, most_kw)
        self.spread_kw = max(most_before_kw, most_kw) - min(least_before_kw, least_kw)

    def update(self, meter: MeterReading, storage_kw: float, is_paired: bool = False) -> None:
        """`is_paired` says that the two are of one time."""
        least_kw, most_kw = (storage_kw, storage_kw) if is_paired else self._range_kw
        low_kw, high_kw = meter.power_kw + least_kw, meter.power_kw + most_kw
        if self.kw is None or not low_kw <= self.least_kw <= high_kw + ROUNDING_KW:
            self.least_kw = low_kw
        kw = meter.power_kw + storage_kw if self.kw is None else self.kw
        self.kw = low_kw if kw < low_kw else high_kw if kw > high_kw else kw
