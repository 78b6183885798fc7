"""A slow meter holds its values between refreshes, so the energy around a boundary may belong to either interval."""

from __future__ import annotations

from dataclasses import dataclass

from edge_agent.control.readings import MeterReading


@dataclass
class HeldValues:
    """A meter is slow if it has held both its power and its counter for longer than `prompt_s`."""

    prompt_s: float
    is_slow: bool = False
    refreshed: MeterReading | None = None
    """This is the first reading that had the present values."""

    def observe(self, reading: MeterReading) -> None:
        last = self.refreshed
        if last and reading.import_kwh == last.import_kwh and reading.power_kw == last.power_kw:
            return
        self.refreshed, self.is_slow = reading, False
        if last and reading.at_s - last.at_s > self.prompt_s and reading.import_kwh and last.import_kwh:
            # Under a steady load a coarse counter stands still too, but it then moves by only one step.
            self.is_slow = reading.import_kwh - last.import_kwh > 3 * reading.import_step_kwh


def least_kwh(total_kwh: float, own_kw: float, own_s: float, other_kw: float, other_s: float) -> float:
    """Return the least of `total_kwh` that fell on one side of a boundary, between two refreshes.

    The refresh on this side showed `own_kw`, at `own_s` from the boundary. The other side's are likewise. If the mean
    lies between the two powers, the power is taken to have only risen, or only fallen.
    """
    own_kw, other_kw, total_kws = max(own_kw, 0.0), max(other_kw, 0.0), 3600 * total_kwh
    mean_kw = total_kws / (own_s + other_s)
    as_shown_kws, left_kws = own_kw * own_s, total_kws - other_kw * other_s
    if own_kw >= mean_kw >= other_kw:
        return mean_kw * own_s / 3600
    if own_kw <= mean_kw <= other_kw:
        return max(as_shown_kws, left_kws) / 3600
    return max(min(as_shown_kws, left_kws), 0.0) / 3600
