"""A `Unit` follows one battery or fuel cell from poll to poll, and turns its setpoint into a command."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from edge_agent.control.limiter import NO_CHARGING, Limit, ceiling
from edge_agent.control.memory import PvState, UnitMemory
from edge_agent.control.readings import Command, StorageReading
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.state import Grid, PollTime, UnitState
from edge_agent.control.units.energy_budget import EnergyBudget
from edge_agent.control.units.fuel_cell import FuelCellControl
from edge_agent.control.units.hybrid import Hybrid
from edge_agent.control.units.power_refresh import PowerRefresh
from edge_agent.control.units.response import Response
from edge_agent.control.units.soc_estimator import SocEstimator
from edge_agent.control.units.supervisor import CHARGE, DISCHARGE, Supervisor
from edge_agent.tuning import loop as tuning


class Setpoint(NamedTuple):
    """This is one unit's share of the target, after the limiter."""

    kw: float = 0.0
    in_control: bool = False
    """This is False if the agent has no use for the unit."""
    limited_by: Limit | None = None
    for_peak: bool = False
    """This says whether it may spend the flash writes that are kept for shaving."""
    run: bool = True
    """This says whether a fuel cell should be on."""


RELEASED = Setpoint()


class Unit:
    """Its powers are the battery's own: a hybrid's PV, and a steady draw, are taken out of what it reports."""

    def __init__(self, spec: UnitSpec, timing: Timing) -> None:
        self.spec = spec
        self.supervisor = Supervisor(spec.store.power_kw)
        self.response = Response(spec, timing)
        self.fuel_cell = FuelCellControl(spec.fuel_cell) if spec.fuel_cell else None
        self.reading: StorageReading | None = None
        self.power_kw = 0.0
        """It is measured. Out of contact, it is the most that the unit can give until its watchdog expires."""
        self.sent_kw = 0.0
        """This is the last setpoint that it was given while in contact."""
        self._budget = EnergyBudget()
        self._soc = SocEstimator()
        self._refresh = PowerRefresh(timing, spec.store.power_kw)
        self._hybrid = Hybrid(spec, timing) if spec.may_have_pv else None
        self._timing, self._usable_kwh = timing, spec.store.usable_kwh
        self._last: StorageReading | None = None
        self._pv_kw = self._shown_kw = 0.0
        self._grid: Grid = "present"
        self._is_commanded = self._topping_up = self._gave_nothing = False
        self._full_s = self._used_s = -math.inf
        self._refused_at_pct = 0.0

    def observe(self, time: PollTime, reading: StorageReading | None, grid: Grid, grid_kw: float | None) -> None:
        """Take in one poll's reading. `grid_kw` is what the meter would show without the other units."""
        now_s, last, timing, before_kw = time.now_s, self._last, self._timing, self.power_kw
        grid_is_back, self._grid = grid == "present" != self._grid, grid
        if grid_is_back or (reading and not reading.problem and not self._is_present(now_s - time.elapsed_s)):
            self.supervisor.try_again()
        self.reading, self._last = reading, reading or last
        if reading and self._hybrid and reading.held is not None:
            if grid == "present":
                self._hybrid.observe(reading, self.response.dead_time_s + timing.max_lag_s + timing.poll_s)
                self._pv_kw = self._hybrid.pv_kw
            else:
                self._pv_kw = self._hybrid.pv_without_grid_kw(reading)
        if reading:
            self.power_kw = self._shown_kw = reading.power_kw - self._pv_kw + self.supervisor.draw.kw
            self._refresh.observe(now_s, reading.power_kw, self._shown_kw, self.sent_kw, grid_kw)
            if self._refresh.is_stale and not self.supervisor.restrictions:
                self.power_kw = self.sent_kw
        elif last and now_s - last.at_s <= self.response.run_on_s:
            self.power_kw = max(last.power_kw - self._pv_kw, self.sent_kw, 0.0)
        else:
            self.power_kw = 0.0
        self._count_energy(time.elapsed_s, before_kw)
        self._supervise(now_s, time.elapsed_s)
        if reading and reading.soc_pct is not None and not self.fuel_cell:
            since_s = reading.at_s - last.at_s if last else math.inf
            flowed_pct = self._flowed_pct(before_kw, since_s) if since_s <= timing.longest_poll_s else None
            self._soc.observe(now_s, reading.soc_pct, flowed_pct)
            if grid == "present":
                self._learn_cutoffs(reading)
            self._decide_on_topping_up(now_s, reading)
        is_renewed = self._budget.follow(time.utc_s, time.window_open_s, time.jumped)
        if is_renewed and self._soc.reported_pct is not None:
            self._soc.open_window(self.spec.charge_kw > 0)

    def state(self, now_s: float) -> UnitState:
        """Work out what the unit can do. This is done once a poll, and every later stage reads the result."""
        spec, store, reading, last, pv_kw = self.spec, self.spec.store, self.reading, self._last, self._pv_kw
        soc, response, verdict = self._soc, self.response, self.supervisor.verdict()
        usable = reading is not None and reading.problem is None
        above_reserve_kwh = left_kwh = self._energy_above(store.reserve_pct)
        if (cutoff_pct := soc.count.cutoff_pct) is not None and cutoff_pct > store.reserve_pct:
            left_kwh = self._energy_above(cutoff_pct)
        room_kwh = self._room_kwh(reading) if reading and usable else 0.0

        # A cut-off is no limit: asking for the energy under it is how the agent finds that it has gone.
        run_on_s, rated_kw = response.run_on_s + self._timing.max_lag_s, store.power_kw - pv_kw
        device_kw = reading.limit_kw if reading else 0.0
        discharge = ceiling(rated_kw, device_kw and device_kw - pv_kw, above_reserve_kwh, run_on_s, "energy")
        charge = NO_CHARGING
        if reading and room_kwh:
            charge = ceiling(spec.charge_kw, reading.charge_limit_kw, room_kwh, run_on_s, "full")

        available_kw = last.limit_kw - pv_kw if last and last.limit_kw is not None else rated_kw
        available_kw = max(min(available_kw, rated_kw), 0.0)
        ready_kw = discharge.kw if reading and reading.running and discharge.kw > 0 else 0.0
        if (most_kw := verdict.most_discharge_kw) is not None:
            available_kw, ready_kw = min(available_kw, most_kw), min(ready_kw, most_kw)
        return UnitState(
            spec,
            reading,
            usable,
            self._is_present(now_s),
            self.power_kw,
            pv_kw,
            left_kwh,
            room_kwh,
            discharge,
            charge,
            available_kw,
            ready_kw,
            bool(room_kwh) and self._is_worth_charging(now_s),
            self._gives_nothing(),
            self._refuses_charge(),
            verdict,
            soc.estimated_pct,
            soc.reported_pct,
            soc.doubt,
            cutoff_pct,
            self._hybrid is not None and bool(pv_kw or self._hybrid.highest_kw),
            response.response_s,
            response.dead_time_s,
            response.is_slow,
            response.ramp_kw_per_s,
            self._refresh.refresh_s,
            self.supervisor.draw.kw,
        )

    def command(self, setpoint: Setpoint, now_s: float, billed_later_today: bool) -> Command | None:
        """Return what to send for `setpoint`. None leaves the unit to its own control."""
        reading, kw, run, in_control = self.reading, setpoint.kw, setpoint.run, setpoint.in_control
        if in_control and self._hybrid and self._hybrid.is_left_alone(kw, now_s):
            in_control = False
        if reading and (flash := reading.flash):
            # Taking the unit and releasing it each cost a write to its flash.
            if in_control:
                self._used_s = now_s
                in_control = flash.is_set or flash.is_spare or setpoint.for_peak
            elif flash.is_set and reading.held and reading.problem is None and self._grid != "gone":
                lingers = now_s - self._used_s < tuning.FLASH_LINGER_S and self._grid != "unknown"
                kw, run, in_control = 0.0, not self.fuel_cell, lingers or (billed_later_today and not flash.is_spare)
        self._is_commanded = in_control
        if reading:
            self.sent_kw = kw if in_control else 0.0
        if self.fuel_cell and not in_control and not self._is_present(now_s):
            self.fuel_cell.stop(now_s)
        return Command(kw + self._pv_kw, run) if in_control else None

    def forget_command(self) -> None:
        """Note that the caller has made the unit safe, after a step that failed."""
        self._is_commanded, self.sent_kw = False, 0.0

    def try_again(self) -> None:
        """Drop every verdict, as an operator may once the cause is mended."""
        self.supervisor.try_again()
        self._soc.count.cutoff_pct = None
        self._soc.believe()
        if self._hybrid:
            self._hybrid.highest_kw, self._hybrid.drains = self._hybrid.pv_kw, False

    def memory(self) -> UnitMemory:
        hybrid, fuel_cell = self._hybrid, self.fuel_cell
        return UnitMemory(
            self.spec,
            replace(self._budget.spent),
            self._budget.in_window,
            replace(self._soc.count),
            PvState(hybrid.highest_kw, hybrid.drains) if hybrid else None,
            bool(fuel_cell and fuel_cell.on),
            fuel_cell.stopped_s if fuel_cell else -math.inf,
            self._is_commanded and self.sent_kw > 0,
            max(self.sent_kw, self.power_kw if self._is_commanded else 0.0, 0.0),
            self.response.response_s,
        )

    def restore(self, memory: UnitMemory) -> None:
        self._budget.spent, self._soc.count = replace(memory.spent), replace(memory.soc)
        if self._hybrid and memory.pv:
            self._hybrid.highest_kw, self._hybrid.drains = memory.pv
        if self.fuel_cell:
            self.fuel_cell.stopped_s = memory.fuel_cell_stopped_s

    def _is_present(self, now_s: float) -> bool:
        last = self._last
        return last is not None and now_s - last.at_s <= self._timing.grace_s and not last.problem

    def _gives_nothing(self) -> bool:
        return (self._last is not None and self._last.limit_kw == 0) or self.supervisor.does_nothing(DISCHARGE)

    def _refuses_charge(self) -> bool:
        if self.reading and self.spec.charge_kw and self.reading.charge_limit_kw == 0:
            return True
        return self.supervisor.does_nothing(CHARGE) and not self.supervisor.locked_out

    def _energy_above(self, floor_pct: float) -> float:
        """Return the lesser of what its budget allows, and what it holds above `floor_pct` after losses."""
        store, last = self.spec.store, self._last
        left_kwh = self._usable_kwh - self._budget.spent_kwh
        if last and last.soc_pct is not None:
            if last.soc_pct <= store.reserve_pct:
                return 0.0
            full_kwh, level_pct = store.energy_kwh, self._soc.estimated_pct
            if last.stored_kwh is not None:
                full_kwh = min(full_kwh, 100 * last.stored_kwh / last.soc_pct)
            above_pct = (last.soc_pct if level_pct is None else level_pct) - floor_pct
            left_kwh = min(left_kwh, full_kwh * above_pct / 100 * store.efficiency)
        return left_kwh if left_kwh > 0 else 0.0

    def _room_kwh(self, reading: StorageReading) -> float:
        """Return what it should take from the grid. Without a gauge, as in shadow mode, that is what it has given."""
        store, level_pct = self.spec.store, self._soc.estimated_pct
        if not self.spec.charge_kw or reading.charge_limit_kw == 0:
            return 0.0
        if reading.soc_pct is None or level_pct is None:
            spent_kwh = self._budget.spent_kwh
            return spent_kwh / store.efficiency**2 if spent_kwh > 1e-3 * self._usable_kwh else 0.0
        return store.energy_kwh * (1 - level_pct / 100) / store.efficiency if self._topping_up else 0.0

    def _is_worth_charging(self, now_s: float) -> bool:
        """A unit that has refused is tried only now and then. If it is nearly full, that is not worth a flash write."""
        if not self.supervisor.does_nothing(CHARGE):
            return True
        retry = self.supervisor.restrictions[CHARGE].retry
        is_nearly_full = (self._soc.estimated_pct or 0.0) >= tuning.NEARLY_FULL_PCT
        if is_nearly_full and retry.tried_s - retry.failed_s > tuning.TAKEN_FOR_FULL_S:
            has_flash = self.reading is not None and self.reading.flash is not None
            return not has_flash and now_s - retry.tried_s >= tuning.TOP_UP_REST_S
        return self.supervisor.trial_kw(CHARGE, now_s, False, 0.0) > 0

    def _count_energy(self, elapsed_s: float, before_kw: float) -> None:
        # The greater end counts, and not the mean: the budget must not fall short of what a fast ramp delivered.
        power_kw = before_kw if before_kw > self.power_kw else self.power_kw
        step_s = self._timing.longest_step_s
        if power_kw > 0:
            self._budget.spend(power_kw * min(elapsed_s, max(self.response.run_on_s, step_s)) / 3600)
        elif self.sent_kw < 0:
            charged_kwh = -max(power_kw, self.sent_kw) * min(elapsed_s, max(self.spec.revert_s, step_s)) / 3600
            self._budget.refund(charged_kwh * self.spec.store.efficiency**2)

    def _flowed_pct(self, before_kw: float, elapsed_s: float) -> float:
        store, given_kwh = self.spec.store, (before_kw + self.power_kw) / 2 * elapsed_s / 3600
        drawn_kwh = given_kwh / store.efficiency if given_kwh > 0 else given_kwh * store.efficiency
        return -100 * drawn_kwh / store.energy_kwh

    def _supervise(self, now_s: float, elapsed_s: float) -> None:
        reading, response = self.reading, self.response
        # After a stall of the agent's own, the setpoint has rightly lapsed.
        if reading and self._is_commanded and reading.running and elapsed_s <= response.run_on_s:
            response.observe(now_s, self.power_kw, self.sent_kw)
            self.supervisor.observe(now_s, self._shown_kw, self.sent_kw, response.timeout_s + self._refresh.patience_s)
        else:
            response.lose_track()
            self.supervisor.observe(now_s, self.power_kw, None, response.timeout_s)
        if self.fuel_cell and self.fuel_cell.fails_to_start(now_s):
            self.supervisor.limit(DISCHARGE, 0.0, now_s)

    def _learn_cutoffs(self, reading: StorageReading) -> None:
        """Learn at what state of charge the battery stops giving, and at what it stops taking."""
        supervisor, soc, gives_nothing = self.supervisor, self._soc, self._gives_nothing()
        level_pct = soc.estimated_pct or 0.0
        if gives_nothing and not supervisor.locked_out:
            soc.note_delivery(False, level_pct > self.spec.store.reserve_pct + 1 and self.sent_kw > 0)
        elif self.power_kw > supervisor.trial_step_kw / 2 or self._gave_nothing:
            soc.note_delivery(True, False)
        self._gave_nothing = gives_nothing
        if CHARGE not in supervisor.restrictions or supervisor.locked_out:
            self._refused_at_pct = level_pct
        elif level_pct < self._refused_at_pct - tuning.SOC_MOVED_PCT:
            del supervisor.restrictions[CHARGE]
        elif self._refuses_charge() and (reading.soc_pct or 0.0) >= tuning.TOP_UP_PCT:
            soc.believe(soc.count.stuck)

    def _decide_on_topping_up(self, now_s: float, reading: StorageReading) -> None:
        level_pct = self._soc.estimated_pct or 0.0
        if level_pct >= tuning.FULL_PCT:
            self._topping_up, self._full_s = False, now_s
        elif level_pct < tuning.FLASH_TOP_UP_PCT:
            self._topping_up = True
        elif level_pct < tuning.TOP_UP_PCT:
            self._topping_up |= self.sent_kw > 0 or (not reading.flash and now_s - self._full_s >= tuning.TOP_UP_REST_S)
