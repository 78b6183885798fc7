"""One storage unit: what it is doing, what it can be counted on for, and what it is sent."""

from __future__ import annotations

import math
from typing import NamedTuple

from edge_agent.control import tuning
from edge_agent.control.limiter import Limit, Limits, limit
from edge_agent.control.readings import Command, StorageReading
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.units.energy_budget import EnergyBudget
from edge_agent.control.units.fuel_cell import FuelCellControl
from edge_agent.control.units.hybrid import Hybrid
from edge_agent.control.units.response import Response
from edge_agent.control.units.soc_estimator import SocEstimator
from edge_agent.control.units.supervisor import CHARGE, DISCHARGE, Supervisor


class PollTime(NamedTuple):
    """One poll's time."""

    monotonic_s: float
    elapsed_s: float
    utc_s: float
    window_open_s: int | None
    jumped: bool
    """Whether the wall clock got here other than by running."""


class Unit:
    """Its powers are the store's own: a hybrid's PV is taken off what it reports, and added to `command`."""

    def __init__(self, spec: UnitSpec, timing: Timing) -> None:
        self.spec = spec
        self.budget = EnergyBudget()
        self.soc = SocEstimator()
        self.supervisor = Supervisor(spec.store.power_kw)
        self.response = Response(spec, timing)
        self.fuel_cell = FuelCellControl(spec.fuel_cell) if spec.fuel_cell else None
        self.hybrid = Hybrid(spec, timing) if spec.may_have_pv else None
        self.reading: StorageReading | None = None
        self.power_kw = 0.0
        """Measured; or, out of contact, the most that it can be until its timer has run out."""
        self.command: Command | None = None
        self.sent_kw = 0.0
        """The last setpoint that it was given while in contact."""
        self.limited_by: Limit | None = None
        self._timing = timing
        self._last: StorageReading | None = None
        self._topping_up = self._gave_nothing = False
        self._full_s = self._used_s = -math.inf
        self._refused_at_pct = 0.0

    @property
    def usable(self) -> bool:
        return self.reading is not None and self.reading.problem is None

    @property
    def pv_kw(self) -> float:
        return self.hybrid.pv_kw if self.hybrid else 0.0

    @property
    def run_on_s(self) -> float:
        """How long a setpoint can go on if the agent dies just after sending it."""
        return self.spec.revert_s + self.response.response_s

    @property
    def energy_left_kwh(self) -> float:
        """The lesser of its allowance and what it holds, after losses, and above its reserve or its own cut-off."""
        return self._energy_above(max(self.spec.store.reserve_pct, self.soc.count.cutoff_pct or 0.0))

    @property
    def available_kw(self) -> float:
        """The power that a plan can count on."""
        allowed_kw = self._last.limit_kw if self._last and self._last.limit_kw is not None else math.inf
        return min(max(min(self.spec.store.power_kw, allowed_kw) - self.pv_kw, 0.0), self.supervisor.most_kw(DISCHARGE))

    @property
    def gives_nothing(self) -> bool:
        allowed_kw = self._last.limit_kw if self._last else None
        return self.supervisor.does_nothing(DISCHARGE) or allowed_kw == 0

    @property
    def refuses_charge(self) -> bool:
        allowed_kw = self.reading.charge_limit_kw if self.reading and self.spec.charge_kw else None
        return allowed_kw == 0 or (self.supervisor.does_nothing(CHARGE) and not self.supervisor.locked_out)

    @property
    def is_nearly_full(self) -> bool:
        return (self.soc.estimated_pct or 0.0) >= tuning.NEARLY_FULL_PCT

    @property
    def room_kwh(self) -> float:
        """What it should take from the grid. Without a gauge, as in shadow mode, that is what it has given."""
        store, reading, level_pct = self.spec.store, self.reading, self.soc.estimated_pct
        if not (self.spec.charge_kw and reading and self.usable) or reading.charge_limit_kw == 0:
            return 0.0
        if reading.soc_pct is None or level_pct is None:
            spent_kwh = self.budget.spent_kwh
            return spent_kwh / store.efficiency**2 * (spent_kwh > 1e-3 * store.usable_kwh)
        return store.energy_kwh * (1 - level_pct / 100) / store.efficiency * self._topping_up

    def wants_charge(self, now_s: float) -> bool:
        """One that has refused is only tried now and then. If it is nearly full, that is not worth a write to flash."""
        if not (self.room_kwh and self.supervisor.does_nothing(CHARGE)):
            return bool(self.room_kwh)
        retry = self.supervisor.restrictions[CHARGE].retry
        if self.is_nearly_full and retry.tried_s - retry.doubted_s > tuning.TAKEN_FOR_FULL_S:
            has_flash = self.reading is not None and self.reading.flash is not None
            return not has_flash and now_s - retry.tried_s >= tuning.TOP_UP_REST_S
        return self.supervisor.trial_kw(CHARGE, now_s, False, 0.0) > 0

    def counts(self, now_s: float) -> bool:
        """Whether it is there. A missed poll or two does not change that."""
        last = self._last
        return bool(last and now_s - last.at_s <= self._timing.grace_s and not last.problem)

    def limits(self, load_kw: float, headroom_kw: float = 0.0) -> Limits:
        device_kw, charge_kw = (self.reading.limit_kw, self.reading.charge_limit_kw) if self.reading else (0.0, 0.0)
        store, pv_kw = self.spec.store, self.pv_kw
        # A cut-off is no limit: asking for the energy under it is how the agent finds that it has gone.
        discharging = (store.power_kw - pv_kw, device_kw and device_kw - pv_kw, self._energy_above(store.reserve_pct))
        run_on_s = self.run_on_s + self._timing.max_lag_s
        return Limits(*discharging, load_kw, run_on_s, self.spec.charge_kw, charge_kw, self.room_kwh, headroom_kw)

    def ceiling_kw(self, direction: int = DISCHARGE, load_kw: float = math.inf) -> float:
        """The most that the limiter lets through, as a magnitude."""
        return abs(limit(direction * math.inf, self.limits(load_kw, math.inf))[0])

    def try_again(self) -> None:
        """Drop every verdict, as an operator may once the cause is mended."""
        self.supervisor.try_again()
        self.soc.count.cutoff_pct = None
        self.soc.believe()
        if self.hybrid:
            self.hybrid.highest_kw, self.hybrid.drains = self.hybrid.pv_kw, False

    def observe(self, time: PollTime, reading: StorageReading | None, grid_is_down: bool) -> None:
        now_s, last = time.monotonic_s, self._last
        if reading and not reading.problem and not self.counts(now_s - time.elapsed_s):
            self.supervisor.try_again()
        before_kw, self.reading, self._last = self.power_kw, reading, reading or last
        if reading and self.hybrid and reading.held is not None:
            self.hybrid.observe(reading, self.response.dead_time_s + self._timing.max_lag_s + self._timing.poll_s)
        self.power_kw = reading.power_kw - self.pv_kw if reading else 0.0
        if not reading and last and now_s - last.at_s <= self.run_on_s:
            self.power_kw = max(last.power_kw - self.pv_kw, self.sent_kw, 0.0)
        self._account(time, before_kw)
        self._supervise(now_s, time.elapsed_s)
        if reading and reading.soc_pct is not None and not self.fuel_cell:
            since_s = reading.at_s - last.at_s if last else math.inf
            watched = since_s <= self._timing.longest_poll_s
            self.soc.observe(now_s, reading.soc_pct, self._flowed_pct(before_kw, since_s) if watched else None)
            if not grid_is_down:
                self._learn_cutoffs(reading)
            self._decide_on_topping_up(now_s, reading)
        renewed = self.budget.follow(time.utc_s, time.window_open_s, time.jumped)
        if renewed and self.soc.reported_pct is not None:
            self.soc.open_window(self.spec.charge_kw > 0)

    def order(
        self, command: Command | None, limited_by: Limit | None, now_s: float, for_peak: bool, keep: bool
    ) -> None:
        """`for_peak` may spend the flash writes that are kept for shaving. `keep` says that billed hours lie ahead."""
        if command and self.hybrid and self.hybrid.is_left_alone(command.setpoint_kw, now_s):
            command = None
        if self.reading and (flash := self.reading.flash):
            self._used_s = now_s if command else self._used_s
            lingers = now_s - self._used_s < tuning.FLASH_LINGER_S
            if command and not (flash.is_set or flash.is_spare or for_peak):
                command = None
            elif not command and flash.is_set and self.reading.held and self.usable:
                command = Command(0.0, not self.fuel_cell) if lingers or (keep and not flash.is_spare) else None
        if self.reading:
            self.sent_kw = command.setpoint_kw if command else 0.0
        self.command = command and command._replace(setpoint_kw=command.setpoint_kw + self.pv_kw)
        self.limited_by = limited_by
        if self.fuel_cell and command is None and not self.counts(now_s):
            self.fuel_cell.stop(now_s)

    def _energy_above(self, floor_pct: float) -> float:
        store, last = self.spec.store, self._last
        left_kwh = store.usable_kwh - self.budget.spent_kwh
        if last and last.soc_pct is not None:
            if last.soc_pct <= store.reserve_pct:
                return 0.0
            full_kwh, level_pct = store.energy_kwh, self.soc.estimated_pct
            if last.stored_kwh is not None:
                full_kwh = min(full_kwh, 100 * last.stored_kwh / last.soc_pct)
            above_pct = (last.soc_pct if level_pct is None else level_pct) - floor_pct
            left_kwh = min(left_kwh, full_kwh * above_pct / 100 * store.efficiency)
        return max(left_kwh, 0.0)

    def _account(self, time: PollTime, before_kw: float) -> None:
        # The greater end, not the mean: the account must not fall short of what a fast ramp delivered.
        self.budget.spend(max(before_kw, self.power_kw, 0.0) * min(time.elapsed_s, self.run_on_s) / 3600)
        if self.sent_kw < 0 and (charge_kw := -max(before_kw, self.power_kw, self.sent_kw)) > 0:
            charged_kwh = charge_kw * min(time.elapsed_s, self.spec.revert_s) / 3600
            self.budget.refund(charged_kwh * self.spec.store.efficiency**2)

    def _flowed_pct(self, before_kw: float, elapsed_s: float) -> float:
        store, given_kwh = self.spec.store, (before_kw + self.power_kw) / 2 * elapsed_s / 3600
        drawn_kwh = given_kwh / store.efficiency if given_kwh > 0 else given_kwh * store.efficiency
        return -100 * drawn_kwh / store.energy_kwh

    def _supervise(self, now_s: float, elapsed_s: float) -> None:
        reading = self.reading
        # After a stall of the agent's own, the setpoint has rightly lapsed.
        is_ours = bool(reading and self.command and reading.running and elapsed_s <= self.run_on_s)
        if is_ours:
            self.response.observe(now_s, self.power_kw, self.sent_kw)
        else:
            self.response.lose_track()
        self.supervisor.observe(now_s, self.power_kw, self.sent_kw if is_ours else None, self.response.timeout_s)
        if self.fuel_cell and self.fuel_cell.fails_to_start(now_s):
            self.supervisor.limit(DISCHARGE, 0.0, now_s)

    def _learn_cutoffs(self, reading: StorageReading) -> None:
        """Where it stops giving, and where it stops taking."""
        supervisor, gauge = self.supervisor, self.soc
        if self.gives_nothing and not supervisor.locked_out:
            is_above_reserve = (gauge.estimated_pct or 0.0) > self.spec.store.reserve_pct + 1
            gauge.note_delivery(False, is_above_reserve and self.sent_kw > 0)
        elif self.power_kw > supervisor.trial_step_kw / 2 or self._gave_nothing:
            gauge.note_delivery(True, False)
        self._gave_nothing = self.gives_nothing
        if CHARGE not in supervisor.restrictions or supervisor.locked_out:
            self._refused_at_pct = gauge.estimated_pct or 0.0
        elif (gauge.estimated_pct or 0.0) < self._refused_at_pct - tuning.SOC_MOVED_PCT:
            del supervisor.restrictions[CHARGE]
        elif self.refuses_charge and (reading.soc_pct or 0.0) >= tuning.TOP_UP_PCT:
            gauge.believe(gauge.is_stuck)

    def _decide_on_topping_up(self, now_s: float, reading: StorageReading) -> None:
        level_pct = self.soc.estimated_pct or 0.0
        if level_pct >= tuning.FULL_PCT:
            self._topping_up, self._full_s = False, now_s
        elif level_pct < tuning.FLASH_TOP_UP_PCT:
            self._topping_up = True
        elif level_pct < tuning.TOP_UP_PCT:
            self._topping_up |= self.sent_kw > 0 or (not reading.flash and now_s - self._full_s >= tuning.TOP_UP_REST_S)
