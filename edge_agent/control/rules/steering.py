"""Steering makes the energy that an interval delivers match what is due for the demand that the interval ends at."""

from __future__ import annotations

from collections.abc import Callable

from edge_agent.control.request import Request
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.control.settings import Timing
from edge_agent.tuning import loop as tuning

Curve = Callable[[float], float]
"""It gives the interval's discharge in kWh, if the interval's demand ends at the given kWh."""
Guard = Callable[[float, float], float]
"""It gives the discharge to keep within reach, from the projected demand and the kWh that a rise would add."""


class Steering:
    """It aims at D(projected demand), and never falls so far behind that G(a high ending) is out of reach.

    D is the discharge that is due, and G is the part of D that is worth running ahead for. In kW, kWh and hours:

        steady   = (D(projected) - delivered) / remaining
        catch up = (G(projected + rise * later) - delivered - ready * later) / ahead,  later = remaining - ahead

    The request is the greater of the two. The rise is the largest that this window, or this hour of recent days, has
    seen. Allowing for a jump to the upper bound instead costs smooth loads nearly a tenth of their saving. A larger
    rise, late in an interval, leaves that interval above its level.
    """

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._requested_kw = 0.0

    def hold(self, kw: float) -> float:
        """Note a discharge that was chosen without steering, so that steering goes on from it. Return `kw`."""
        self._requested_kw = kw
        return kw

    def request(
        self, source: str, inputs: RuleInputs, high_kw: float, due_kwh: Curve, guarded_kwh: Guard | None = None
    ) -> Request:
        """The load is not expected to rise above `high_kw`. Without `guarded_kwh`, all that is due is guarded."""
        site, interval = inputs.site, inputs.interval
        if site.trust.is_reversed:  # The projection would mean nothing.
            return Request(source, self.hold(0.0))
        load_kw, remaining_s = max(interval.trend.smoothed_kw or 0.0, 0.0), interval.remaining_s
        projected_kwh = interval.import_kwh(load_kw) + interval.storage_kwh + load_kw * remaining_s / 3600

        # The last request stands through a missed reading, and when a new one would act on the next interval.
        slowness_s = site.delay_s - self._timing.max_lag_s
        if site.reading and remaining_s >= tuning.LAST_MOMENT_S + slowness_s:
            remaining_h, ahead_h = max(remaining_s, self._timing.poll_s) / 3600, tuning.CATCH_UP_S / 3600
            kw = (due_kwh(projected_kwh) - interval.storage_kwh) / remaining_h
            later_h, rise_kw = remaining_h - ahead_h, min(interval.trend.rise_kw, high_kw - load_kw)
            if later_h > 0 and rise_kw > 0:
                rise_kwh = rise_kw * later_h
                reach_kwh = guarded_kwh(projected_kwh, rise_kwh) if guarded_kwh else due_kwh(projected_kwh + rise_kwh)
                short_kwh = reach_kwh - interval.storage_kwh
                kw = max(kw, (short_kwh - site.ready_kw * later_h) / ahead_h)
            is_small_change = abs(kw - self._requested_kw) < tuning.DEADBAND_SHARE * site.ready_kw
            if not (is_small_change and 0 < kw < site.ready_kw):
                self._requested_kw = kw
        return Request(source, self._requested_kw, projected_kwh=projected_kwh)
