"""The meter's energy counter is checked step by step against integrated power."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from edge_agent.control.readings import MeterReading
from edge_agent.tuning import loop as tuning


class Step(NamedTuple):
    """This is what the counter counted beyond integrated power, and where that belongs."""

    kind: Literal["correction", "gap", "rejected"]
    surplus_kwh: float
    slack_kwh: float
    counted_kwh: float = 0.0


@dataclass
class Counter:
    """The counter is judged each time that it moves, so a coarse or slow counter adds no noise.

    Every value becomes the baseline for the next, but only a step that agrees with power counts.
    So a glitch costs two steps of integrated power, and a new meter is believed from its second step.
    """

    value_kwh: float | None = None
    has_moved: bool = False
    pending_kwh: float = 0.0
    """This much was integrated since the counter last moved."""
    held_s: float = 0.0
    blind_s: float = 0.0
    highest_kw: float = 0.0

    def forget(self) -> None:
        self.value_kwh, self.has_moved = None, False

    def check(self, reading: MeterReading, poll_s: float) -> Step | None:
        if reading.power_kw > self.highest_kw:
            self.highest_kw = reading.power_kw
        if reading.import_kwh is None or reading.import_kwh == self.value_kwh:
            return None
        step = None
        if self.value_kwh is not None:
            # How much of its first step came before we looked is unknown, so that one only aligns.
            if self.has_moved:
                step = self._judge(reading.import_kwh - self.value_kwh, reading, poll_s)
            self.has_moved = True
        self.value_kwh, self.pending_kwh, self.held_s, self.blind_s = reading.import_kwh, 0.0, 0.0, 0.0
        return step

    def _judge(self, counted_kwh: float, reading: MeterReading, poll_s: float) -> Step:
        if counted_kwh < 0 and reading.import_modulus_kwh:
            counted_kwh += reading.import_modulus_kwh
        surplus_kwh = counted_kwh - self.pending_kwh
        slack_kwh = reading.import_step_kwh + self.highest_kw * (tuning.COUNTER_SKEW_S + poll_s + self.held_s) / 3600
        gap_kwh = tuning.GAP_POWER_FACTOR * self.highest_kw * self.blind_s / 3600
        tolerance_kwh = slack_kwh + tuning.COUNTER_AGREEMENT_SHARE * self.pending_kwh
        if counted_kwh < 0 or not -tolerance_kwh <= surplus_kwh <= tolerance_kwh + gap_kwh:
            return Step("rejected", surplus_kwh, slack_kwh)
        return Step("gap" if self.blind_s else "correction", surplus_kwh, slack_kwh, counted_kwh)
