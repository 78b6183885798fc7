"""Cuts the stream of readings into billing intervals."""

from __future__ import annotations

from edge_agent.control.import_tally import ImportTally
from edge_agent.control.readings import MeterReading
from edge_agent.control.settings import GRACE_S
from edge_agent.policies.ledger import Interval, Ledger, Quality

CLOCK_STEP_S = 2.0
"""The wall clock has been set if it gains or loses this much on the monotonic clock in one poll."""
WHOLE_SHARE = 0.99
"""An interval counts as whole if this share of it was seen."""


class IntervalMeter:
    """Durations come from the monotonic clock. The wall clock only places the boundaries."""

    def __init__(self, ledger: Ledger, utc_s: float, monotonic_s: float) -> None:
        self._ledger = ledger
        self._tally = ImportTally()
        self._utc_s, self._monotonic_s = utc_s, monotonic_s
        self._grid_kw: float | None = None
        self._storage_kw = 0.0
        self._open(utc_s)

    @property
    def remaining_s(self) -> float:
        return min(self.slot.end_s - self._utc_s, self._ledger.charge.interval_s)

    def import_kwh(self, assumed_kw: float) -> float:
        """Import so far, with any unseen part of the interval taken to be at `assumed_kw`."""
        unseen_s = max(self._utc_s - self.slot.start_s - self._tally.seen_s, 0.0)
        return self._tally.import_kwh + max(assumed_kw, 0.0) * unseen_s / 3600

    def so_far(self) -> Interval:
        """The open interval as it stands."""
        length_s, tally = self._ledger.charge.interval_s, self._tally
        quality: Quality = "counter" if tally.from_counter else "power"
        if tally.seen_s < WHOLE_SHARE * length_s:
            quality = "partial"
        return Interval(
            self.slot.start_s,
            length_s,
            tally.import_kwh,
            self.storage_kwh,
            self.discharged_kwh,
            tally.seen_s,
            quality,
        )

    def update(
        self,
        utc_s: float,
        monotonic_s: float,
        grid_kw: float | None,
        storage_kw: float,
        meter: MeterReading | None,
    ) -> Interval | None:
        """Account for the time since the last update. Returns the interval that closed, if any."""
        elapsed_s = monotonic_s - self._monotonic_s
        clock_stepped = abs(utc_s - self._utc_s - elapsed_s) > CLOCK_STEP_S
        mean_grid_kw = None
        if grid_kw is not None and self._grid_kw is not None and elapsed_s <= GRACE_S:
            mean_grid_kw = (grid_kw + self._grid_kw) / 2
        mean_storage_kw = (storage_kw + self._storage_kw) / 2
        self._utc_s, self._monotonic_s, self._grid_kw, self._storage_kw = (
            utc_s,
            monotonic_s,
            grid_kw,
            storage_kw,
        )

        closed = None
        if clock_stepped:
            self._add(None, mean_storage_kw, elapsed_s)
            closed = self._close_and_open(utc_s)
        elif utc_s >= self.slot.end_s:
            overshoot_s = min(utc_s - self.slot.end_s, elapsed_s)
            self._add(mean_grid_kw, mean_storage_kw, elapsed_s - overshoot_s)
            closed = self._close_and_open(utc_s)
            if self.slot.start_s != closed.start_s + closed.length_s:
                self._tally.forget_counter()
            self._add(mean_grid_kw, mean_storage_kw, min(overshoot_s, utc_s - self.slot.start_s))
        else:
            self._add(mean_grid_kw, mean_storage_kw, elapsed_s)
        if meter:
            self._tally.check(meter)
        return closed

    def _add(self, grid_kw: float | None, storage_kw: float, elapsed_s: float) -> None:
        self._tally.integrate(grid_kw, elapsed_s)
        self.storage_kwh += storage_kw * elapsed_s / 3600
        self.discharged_kwh += max(storage_kw, 0.0) * elapsed_s / 3600

    def _close_and_open(self, utc_s: float) -> Interval:
        closed = self.so_far()
        self._ledger.record(closed)
        self._open(utc_s)
        return closed

    def _open(self, utc_s: float) -> None:
        self.slot = self._ledger.charge.slot_at(utc_s)
        earlier = self._ledger.recorded(self.slot)
        self.storage_kwh = 0.0
        self.discharged_kwh = earlier.discharged_kwh if earlier else 0.0
        # More seen than has passed means that the clock went back: adding to it would make a false peak.
        if earlier and earlier.seen_s <= utc_s - self.slot.start_s + CLOCK_STEP_S:
            self.storage_kwh = earlier.storage_kwh
            self._tally.restart(earlier.grid_kwh, earlier.seen_s)
        else:
            self._tally.restart()
