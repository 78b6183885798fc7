"""The interval meter cuts the stream of readings into billing intervals, and fills gaps from the energy counter."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from edge_agent.accounts.interval import Interval, Quality
from edge_agent.control.readings import MeterReading
from edge_agent.control.sensing.counter import Counter, Step
from edge_agent.control.sensing.held_values import HeldValues, least_kwh
from edge_agent.control.settings import Timing
from edge_agent.control.state import IntervalState, LoadTrend
from edge_agent.tariff.charge import DemandCharge, Slot
from edge_agent.tuning import loop as tuning


class IntervalLog(Protocol):
    """The closed intervals are recorded in one of these."""

    charge: DemandCharge

    def record(self, interval: Interval) -> bool: ...

    def recorded(self, slot: Slot) -> Interval | None: ...


class ResumePoint(NamedTuple):
    """This is where the meter stood when the open interval was saved, so that a restart is just a gap."""

    utc_s: float
    counter: Counter


@dataclass
class _Totals:
    slot: Slot
    integrated_kwh: float = 0.0
    correction_kwh: float = 0.0
    storage_kwh: float = 0.0
    discharged_kwh: float = 0.0
    seen_s: float = 0.0
    filled_s: float = 0.0
    guessed_kwh: float = 0.0
    export_kwh: float = 0.0
    reactive_kvarh: float = 0.0
    reactive_s: float = 0.0
    """The reactive power was read for this long."""
    supplied_kvarh: float = 0.0
    blind_s: float = 0.0
    """This much went unseen since the counter last moved, and so is still to be filled."""
    confirmed: bool = False
    disagrees: bool = False
    steady_correction_kwh: float = 0.0
    """This follows `correction_kwh`, but not the rounding of a coarse counter, which would swing the setpoint."""

    @property
    def import_kwh(self) -> float:
        import_kwh = self.integrated_kwh if self.disagrees else self.integrated_kwh + self.correction_kwh
        return import_kwh if import_kwh > 0 else 0.0


class _Tail(NamedTuple):
    """This is the end of a closed interval, from a slow meter's last refresh. It sets no peak until the next one."""

    totals: _Totals
    kwh: float
    power_kw: float
    length_s: float


class IntervalMeter:
    """Durations come from the monotonic clock. The wall clock only places the boundaries."""

    def __init__(
        self,
        accounts: IntervalLog,
        timing: Timing,
        utc_s: float,
        monotonic_s: float,
        resume_point: ResumePoint | None = None,
    ) -> None:
        self._accounts = accounts
        self._timing, self._length_s = timing, accounts.charge.interval_s
        self._counter = Counter()
        if resume_point and 0 <= utc_s - resume_point.utc_s <= tuning.MAX_GAP_S:
            self._counter, monotonic_s = replace(resume_point.counter), monotonic_s - (utc_s - resume_point.utc_s)
            utc_s = resume_point.utc_s
        self._utc_s, self._monotonic_s = utc_s, monotonic_s
        self._grid_kw: float | None = None
        self._storage_kw: float | None = None
        self._kvar: float | None = None
        self._smoothed_kvar = self._supplied_kvar = 0.0
        self._unfilled: list[_Totals] = []
        self._held = HeldValues(max(timing.max_lag_s + timing.poll_s, (1 - tuning.WHOLE_SHARE) * self._length_s))
        self._tail: _Tail | None = None
        self._open = self._opened(utc_s)
        self.counter_in_doubt = False

    @property
    def slot(self) -> Slot:
        return self._open.slot

    @property
    def remaining_s(self) -> float:
        remaining_s = self._open.slot.end_s - self._utc_s
        return remaining_s if remaining_s <= self._length_s else self._length_s

    def state(self, trend: LoadTrend) -> IntervalState:
        totals, projected_kvarh = self._open, None
        unknown_s = self._utc_s - totals.slot.start_s - totals.seen_s - totals.filled_s
        if self._kvar is not None:  # The present reactive power stands in wherever none has been read.
            projected_kvarh = totals.reactive_kvarh + self._smoothed_kvar * (self._length_s - totals.reactive_s) / 3600
        return IntervalState(
            totals.slot,
            self.remaining_s,
            totals.seen_s + totals.filled_s,
            unknown_s if unknown_s > 0 else 0.0,
            totals.import_kwh if totals.disagrees else max(totals.integrated_kwh + totals.steady_correction_kwh, 0.0),
            totals.export_kwh,
            totals.storage_kwh,
            totals.discharged_kwh,
            totals.supplied_kvarh,
            projected_kvarh,
            self.counter_in_doubt,
            trend,
        )

    def so_far(self) -> Interval:
        """Return the open interval as it stands."""
        return self._as_interval(self._open)

    def copy(self, accounts: IntervalLog) -> IntervalMeter:
        """Return a meter that goes on from here by itself, and records in `accounts`."""
        other = copy(self)
        other._accounts, other._counter, other._open = accounts, replace(self._counter), replace(self._open)
        other._unfilled = [replace(totals) for totals in self._unfilled]
        other._held = replace(self._held)
        other._tail = self._tail and self._tail._replace(totals=replace(self._tail.totals))
        return other

    def forget(self, from_s: float, to_s: float) -> None:
        """Write nothing more of what it has seen in that time."""
        self._tail = None
        if any(totals.slot.start_s < to_s and from_s < totals.slot.end_s for totals in (*self._unfilled, self._open)):
            self._abandon_gap()
        if self.slot.start_s < to_s and from_s < self.slot.end_s:
            self._open = _Totals(self.slot)

    def resume_point(self) -> ResumePoint:
        counter = replace(self._counter)
        if counter.blind_s:
            counter.forget()
        return ResumePoint(self._utc_s, counter)

    def update(
        self,
        utc_s: float,
        monotonic_s: float,
        grid_kw: float | None,
        storage_kw: float,
        meter: MeterReading | None,
        sure: bool = True,
    ) -> list[Interval]:
        """Account for the time since the last update. Return the intervals closed or filled in.

        `grid_kw` may be an earlier reading that stands in for a missing `meter`. What a meter
        counts while it is not `sure` sets no peak.
        """
        elapsed_s = monotonic_s - self._monotonic_s
        drift_s = utc_s - self._utc_s - elapsed_s
        watching = elapsed_s <= self._timing.longest_poll_s
        mean_grid_kw = None
        if grid_kw is not None and self._grid_kw is not None and watching:
            mean_grid_kw = meter.mean_kw if meter and meter.mean_kw is not None else (grid_kw + self._grid_kw) / 2
            self._counter.held_s += 0.0 if meter and not self._held.is_slow else elapsed_s
        mean_storage_kw = (storage_kw + self._storage_kw) / 2 if self._storage_kw is not None and watching else 0.0
        self._utc_s, self._monotonic_s = utc_s, monotonic_s
        self._grid_kw, self._storage_kw = grid_kw, storage_kw

        if meter or grid_kw is None:
            self._supplied_kvar = meter.supplied_kvar if meter else 0.0
            self._note_reactive(meter.reactive_kvar if meter else None, elapsed_s)

        touched: list[_Totals] = []
        if abs(drift_s) > tuning.CLOCK_STEP_S or elapsed_s > tuning.MAX_GAP_S:
            self._add(None, mean_storage_kw, elapsed_s)
            self._abandon_gap()
            self._enter(self._open, touched)
            self._open = self._opened(utc_s)
        else:
            while utc_s >= self._open.slot.end_s:
                after_s = min(utc_s - self.slot.end_s, elapsed_s)
                self._add(mean_grid_kw, mean_storage_kw, elapsed_s - after_s)
                self._close(touched)
                elapsed_s = after_s
            self._add(mean_grid_kw, mean_storage_kw, elapsed_s)
        if meter and (step := self._counter.check(meter, self._timing.poll_s)):
            self._apply(step, meter, touched)
        elif self._counter.blind_s > tuning.MAX_GAP_S or (meter and not self._counter.blind_s and self._unfilled):
            self._abandon_gap()
        if meter:
            self._held.observe(meter)
        if not sure:
            self._open.guessed_kwh = self._open.import_kwh
        return [self._as_interval(totals) for totals in touched] if touched else []

    def _note_reactive(self, kvar: float | None, elapsed_s: float) -> None:
        if kvar is not None:
            share = 1.0 if self._kvar is None else elapsed_s / (elapsed_s + tuning.REACTIVE_SMOOTHING_S)
            self._smoothed_kvar += share * (kvar - self._smoothed_kvar)
        self._kvar = kvar

    def _add(self, grid_kw: float | None, storage_kw: float, elapsed_s: float) -> None:
        totals = self._open
        totals.storage_kwh += storage_kw * elapsed_s / 3600
        if storage_kw > 0:
            totals.discharged_kwh += storage_kw * elapsed_s / 3600
        if grid_kw is None:
            totals.blind_s += elapsed_s
            self._counter.blind_s += elapsed_s
            return
        energy_kwh = grid_kw * elapsed_s / 3600
        if grid_kw > 0:
            totals.integrated_kwh += energy_kwh
            self._counter.pending_kwh += energy_kwh
        else:
            totals.export_kwh -= energy_kwh
        totals.seen_s += elapsed_s
        if self._kvar is not None:
            totals.reactive_kvarh += self._kvar * elapsed_s / 3600
            totals.supplied_kvarh += self._supplied_kvar * elapsed_s / 3600
            totals.reactive_s += elapsed_s

    def _apply(self, step: Step, meter: MeterReading, touched: list[_Totals]) -> None:
        totals, gappy = self._open, [*self._unfilled, self._open]
        tail, self._tail = self._tail, None
        if step.kind == "gap":
            blind_s = sum(each.blind_s for each in gappy)
            for each in gappy if blind_s else ():
                share_kwh = step.surplus_kwh * each.blind_s / blind_s
                each.integrated_kwh = max(each.integrated_kwh + share_kwh, 0.0)
                if each.blind_s < blind_s:  # The counter gives the gap's total, but not which side it fell on.
                    each.guessed_kwh += max(share_kwh, 0.0)
                each.filled_s += each.blind_s
                if each is not totals:
                    self._enter(each, touched)
        elif step.kind == "correction":
            totals.correction_kwh, totals.confirmed = totals.correction_kwh + step.surplus_kwh, True
            if tail:
                self._share_with_tail(tail, step.counted_kwh, meter.power_kw, touched)
            rounding_kwh = min(meter.import_step_kwh, self._counter.highest_kw * self._timing.poll_s / 3600)
            play_kwh = tuning.COUNTER_ROUNDING_SHARE * rounding_kwh
            steady_kwh = max(totals.steady_correction_kwh, totals.correction_kwh - play_kwh)
            totals.steady_correction_kwh = min(steady_kwh, totals.correction_kwh + play_kwh)
            # Small steps that all lean one way mean a wrong scale, so the whole interval drops them.
            totals.disagrees = (
                abs(totals.correction_kwh) > step.slack_kwh + tuning.COUNTER_AGREEMENT_SHARE * totals.integrated_kwh
            )
        self.counter_in_doubt |= totals.disagrees
        self._unfilled, totals.blind_s = [], 0.0

    def _share_with_tail(self, tail: _Tail, counted_kwh: float, power_kw: float, touched: list[_Totals]) -> None:
        """Share out what was counted across the boundary. What is not sure to be on either side sets no peak."""
        head_s = self._utc_s - self.slot.start_s
        tail_kwh = least_kwh(counted_kwh, tail.power_kw, tail.length_s, power_kw, head_s)
        head_kwh = least_kwh(counted_kwh, power_kw, head_s, tail.power_kw, tail.length_s)
        unsure_kwh = max(counted_kwh - tail_kwh - head_kwh, 0.0)
        guessed_kwh = unsure_kwh * tail.length_s / (tail.length_s + head_s)
        moved_kwh = tail_kwh + guessed_kwh - tail.kwh
        # A record is never lowered, so what it has too much of stays marked as guessed.
        tail.totals.correction_kwh += max(moved_kwh, 0.0)
        tail.totals.guessed_kwh -= tail_kwh - max(moved_kwh, 0.0)
        self._open.correction_kwh -= moved_kwh
        self._open.guessed_kwh += unsure_kwh - guessed_kwh
        self._enter(tail.totals, touched)

    def _abandon_gap(self) -> None:
        self._tail = None
        if self._counter.blind_s:
            self._counter.forget()
        self._unfilled, self._open.blind_s, self._counter.blind_s = [], 0.0, 0.0

    def _close(self, touched: list[_Totals]) -> None:
        totals, refreshed, self._tail = self._open, self._held.refreshed, None
        if refreshed and self._held.is_slow and not self._counter.blind_s:
            tail_s = self._monotonic_s - refreshed.at_s - (self._utc_s - totals.slot.end_s)
            if 0 < tail_s < min(tuning.SLOWEST_REFRESH_S, self._length_s):
                self._tail = _Tail(totals, self._counter.pending_kwh, refreshed.power_kw, tail_s)
                totals.guessed_kwh += self._tail.kwh
        self._enter(totals, touched)
        if (quality := self._as_interval(totals).quality) in ("counter", "power"):
            self.counter_in_doubt = quality == "power"
        if totals.blind_s:
            self._unfilled.append(totals)
        self._open = self._opened(totals.slot.end_s)

    def _enter(self, totals: _Totals, touched: list[_Totals]) -> None:
        interval = self._as_interval(totals)
        if interval.seen_s or totals.filled_s or interval.discharged_kwh:
            self._accounts.record(interval)  # The accounts may prefer an earlier entry. The database keeps both.
            touched += [] if any(each is totals for each in touched) else [totals]

    def _as_interval(self, totals: _Totals) -> Interval:
        length_s = self._accounts.charge.interval_s
        stood_still = totals is self._open and self._counter.pending_kwh > totals.integrated_kwh / 2
        quality: Quality = "power"
        if totals.seen_s + totals.filled_s < tuning.WHOLE_SHARE * length_s:
            quality = "partial"
        elif (
            totals.seen_s < tuning.WHOLE_SHARE * length_s
            or totals.guessed_kwh > (1 - tuning.WHOLE_SHARE) * totals.import_kwh
        ):
            quality = "estimated"
        elif not totals.disagrees and ((totals.confirmed and not stood_still) or totals.integrated_kwh == 0):
            quality = "counter"
        energies_kwh = (totals.import_kwh, totals.storage_kwh, totals.discharged_kwh)
        known_s, kvarh = totals.seen_s + totals.filled_s, None
        if totals.reactive_s > known_s / 2:  # No counter fills its gaps, so its mean stands in.
            kvarh = totals.reactive_kvarh * known_s / totals.reactive_s
        return Interval(
            totals.slot.start_s,
            length_s,
            *energies_kwh,
            totals.seen_s,
            quality,
            totals.filled_s,
            totals.guessed_kwh,
            totals.export_kwh,
            kvarh,
            totals.supplied_kvarh,
        )

    def _opened(self, utc_s: float) -> _Totals:
        slot = self._accounts.charge.slot_at(utc_s)
        earlier = self._accounts.recorded(slot)
        # More known than has passed means that the clock went back: adding to it would make a false peak.
        if not earlier or earlier.seen_s + earlier.filled_s > utc_s - slot.start_s + tuning.CLOCK_STEP_S:
            return _Totals(slot)
        energies_kwh = (earlier.storage_kwh, earlier.discharged_kwh)
        return _Totals(
            slot,
            earlier.grid_kwh,
            0.0,
            *energies_kwh,
            earlier.seen_s,
            earlier.filled_s,
            earlier.guessed_kwh,
            earlier.export_kwh,
            earlier.reactive_kvarh or 0.0,
            0.0 if earlier.reactive_kvarh is None else earlier.seen_s + earlier.filled_s,
            earlier.supplied_kvarh,
        )
