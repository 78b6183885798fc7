"""An interval's import: the meter's energy counter, checked against integrated power."""

from __future__ import annotations

from edge_agent.control.readings import MeterReading

AGREEMENT = 0.2
"""The counter is believed while it is within this share of integrated power. Its faults (a zero,
a wrap, a swapped meter, a wrong scale) are far outside, and power's sampling error is inside."""
SKEW_S = 10.0
"""The two may also differ by this long at the highest power, since they are not sampled together."""


class ImportTally:
    """Takes the counter's word each time that it moves, and integrates power in between.

    So a coarse, slow or missing counter still gives a smooth total. Once the counter disagrees,
    the whole interval falls back on integrated power.
    """

    def __init__(self) -> None:
        self._counter_kwh: float | None = None
        self._counter_has_moved = False
        self._pending_kwh = 0.0  # Integrated since the counter last moved.
        self._blind_s = 0.0  # Not seen since the counter last moved.
        self._highest_kw = 0.0
        self.restart()

    def restart(self, import_kwh: float = 0.0, seen_s: float = 0.0) -> None:
        """Begin an interval, or resume one of which `import_kwh` was seen in `seen_s`."""
        if self._blind_s:  # The counter cannot say which interval the gap's energy belongs to.
            self.forget_counter()
        self.seen_s = seen_s
        self._integrated_kwh = import_kwh
        self._correction_kwh = 0.0
        self._confirmed = False
        self._disagrees = False

    def forget_counter(self) -> None:
        self._counter_kwh, self._counter_has_moved, self._pending_kwh, self._blind_s = None, False, 0.0, 0.0

    @property
    def import_kwh(self) -> float:
        return max(self._integrated_kwh + self._correction_kwh, 0.0)

    @property
    def from_counter(self) -> bool:
        """False if the counter was missing or wrong, or stood still for most of the energy."""
        stood_still = self._pending_kwh > self._integrated_kwh / 2
        return not self._disagrees and ((self._confirmed and not stood_still) or self._integrated_kwh == 0)

    def integrate(self, power_kw: float | None, elapsed_s: float) -> None:
        if power_kw is None:
            self._blind_s += elapsed_s
            return
        energy_kwh = max(power_kw, 0.0) * elapsed_s / 3600
        self._integrated_kwh += energy_kwh
        self._pending_kwh += energy_kwh
        self.seen_s += elapsed_s

    def check(self, reading: MeterReading) -> None:
        self._highest_kw = max(self._highest_kw, reading.power_kw)
        if reading.import_kwh is None or reading.import_kwh == self._counter_kwh:
            return
        if self._counter_kwh is not None:
            # How much of its first step came before we looked is unknown, so that one only aligns.
            if self._counter_has_moved and not self._disagrees:
                self._reconcile(reading.import_kwh - self._counter_kwh, reading.import_step_kwh)
            self._counter_has_moved = True
        self._counter_kwh, self._pending_kwh, self._blind_s = reading.import_kwh, 0.0, 0.0

    def _reconcile(self, counted_kwh: float, step_kwh: float) -> None:
        surplus_kwh = counted_kwh - self._pending_kwh
        slack_kwh = step_kwh + self._highest_kw * SKEW_S / 3600
        if self._blind_s:
            if counted_kwh >= 0 and surplus_kwh <= slack_kwh + 2 * self._highest_kw * self._blind_s / 3600:
                self._integrated_kwh += surplus_kwh
                self.seen_s += self._blind_s
        elif abs(self._correction_kwh + surplus_kwh) <= slack_kwh + AGREEMENT * self._integrated_kwh:
            self._correction_kwh += surplus_kwh
            self._confirmed = True
        else:
            self._correction_kwh, self._disagrees = 0.0, True
