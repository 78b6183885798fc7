"""Several units as one store: fuel cells carry the base, and batteries the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.control import tuning
from edge_agent.control.limiter import limit
from edge_agent.control.readings import Command
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.units.supervisor import CHARGE, DISCHARGE
from edge_agent.control.units.unit import Unit

ROUNDING_KW = 1e-9


class Call(NamedTuple):
    """What is asked of the units in one poll."""

    requested_kw: float | None
    """None when the agent has no use for them."""
    load_kw: float
    warm: frozenset[str] = frozenset()
    """Units that start too slowly to wait for a need."""
    halt: bool = False
    """Stop every fuel cell and every trial now, as when the load is not known."""
    headroom_kw: float | None = None
    """Given when the batteries are to charge, with the most that they may take."""
    at_risk: bool = False
    """Whether the load is above what the period is already billed for."""


class UnitGroup:
    def __init__(self, specs: Sequence[UnitSpec], timing: Timing) -> None:
        self.units = [Unit(spec, timing) for spec in specs]
        self.rated_kw = sum(spec.store.power_kw for spec in specs)
        self.rated_charge_kw = sum(spec.charge_kw for spec in specs)
        self.billed_later_today = False
        """Whether billed hours lie ahead before the flash budgets are renewed."""
        self._charged = [unit for unit in self.units if unit.spec.charge_kw] or self.units

    @property
    def run_on_s(self) -> float:
        """Of a charging setpoint."""
        return max(unit.run_on_s for unit in self._charged)

    @property
    def response_s(self) -> float:
        """Likewise."""
        return max(unit.response.response_s for unit in self._charged)

    @property
    def slowness_s(self) -> float:
        """The part of that which was measured, beyond the usual."""
        return max(unit.response.response_s - unit.spec.response_s for unit in self._charged)

    @property
    def dead_time_s(self) -> float:
        return max(unit.response.dead_time_s for unit in self.units)

    @property
    def energy_left_kwh(self) -> float:
        return sum(unit.energy_left_kwh for unit in self.units if unit.usable and not unit.fuel_cell)

    @property
    def power_kw(self) -> float:
        return sum(unit.power_kw for unit in self.units)

    @property
    def sent_kw(self) -> float:
        return sum(unit.sent_kw for unit in self.units if unit.reading or unit.power_kw)

    @property
    def ready_kw(self) -> float:
        """What can be delivered now."""
        return sum(_sure_kw(unit) for unit in self.units if unit.usable)

    def room_kwh(self, now_s: float) -> float:
        return sum(unit.room_kwh for unit in self.units if unit.wants_charge(now_s))

    def resources(self, now_s: float, hours_left: float) -> tuple[float, float]:
        """The power and the energy that a plan may count on. With none, it plans for their return."""
        present = [unit for unit in self.units if unit.counts(now_s)]
        able = [unit for unit in present if unit.available_kw > 0 and not unit.gives_nothing]
        if not able:
            return sum(unit.spec.store.power_kw for unit in present), sum(unit.energy_left_kwh for unit in present)
        energy_kwh = 0.0
        for unit in able:
            is_weak = len(able) > 1 and unit.available_kw < unit.spec.store.power_kw / 2
            energy_kwh += min(unit.energy_left_kwh, unit.available_kw * hours_left if is_weak else math.inf)
        return sum(unit.available_kw for unit in able), energy_kwh

    def dispatch(self, call: Call, now_s: float, elapsed_s: float) -> None:
        """Order every unit. Each setpoint goes through the limiter last, with the load still uncovered."""
        usable = [unit for unit in self.units if unit.usable]
        batteries = [unit for unit in usable if not unit.fuel_cell]
        rest_kw, room_kw = call.requested_kw or 0.0, call.load_kw
        for unit in self.units:
            if not unit.usable:
                unit.order(None, None, now_s, False, False)
                if unit.reading is None:
                    rest_kw, room_kw = rest_kw - unit.power_kw, room_kw - unit.power_kw
        base_left_kw = rest_kw
        for unit in usable:
            if unit.fuel_cell:
                command = _fuel_cell_command(
                    unit, batteries, call._replace(load_kw=room_kw), base_left_kw, now_s, elapsed_s
                )
                setpoint_kw, limited_by = limit(command.setpoint_kw, unit.limits(room_kw))
                idle = call.requested_kw is None and not command.run
                order = None if idle else Command(setpoint_kw, command.run)
                unit.order(order, limited_by, now_s, command.run, self.billed_later_today)
                base_left_kw -= min(setpoint_kw, unit.available_kw)
                # A stack that is starting will give its minimum before it can be told to.
                least_kw = unit.spec.fuel_cell.min_power_kw if unit.spec.fuel_cell and command.run else 0.0
                rest_kw, room_kw = rest_kw - unit.power_kw, room_kw - max(setpoint_kw, unit.power_kw, least_kw)
        if call.headroom_kw is None:
            self._share(batteries, DISCHARGE, max(rest_kw, 0.0), room_kw, call, now_s)
            return
        charged = [unit for unit in batteries if unit.wants_charge(now_s) and not _is_due_a_trial(unit, room_kw, now_s)]
        self._share(charged, CHARGE, math.inf, call.headroom_kw, call, now_s)
        self._share([unit for unit in batteries if unit not in charged], DISCHARGE, 0.0, room_kw, call, now_s)

    def _share(
        self, units: list[Unit], direction: int, requested_kw: float, room_kw: float, call: Call, now_s: float
    ) -> None:
        """First by what each really delivers. What that leaves open is asked of those that might do more."""
        firm_kw = [min(_sure_kw(unit, direction), unit.response.reach_kw(direction * unit.power_kw)) for unit in units]
        energies_kwh = [unit.energy_left_kwh if direction == DISCHARGE else unit.room_kwh for unit in units]
        shares_kw = _shares_kw(firm_kw, energies_kwh, max(min(requested_kw, room_kw), 0.0))
        open_kw, spare_kw = requested_kw - sum(shares_kw), room_kw - sum(shares_kw)
        for unit, share_kw in zip(units, shares_kw, strict=True):
            is_rested = unit.supervisor.locked_out or (direction == CHARGE and unit.refuses_charge)
            asked_kw = share_kw + (open_kw if open_kw > ROUNDING_KW and not is_rested else 0.0)
            own_room_kw = share_kw + spare_kw
            limits = unit.limits(own_room_kw) if direction == DISCHARGE else unit.limits(0.0, own_room_kw)
            trial_kw = 0.0 if call.halt else _trial_kw(unit, direction, now_s, call.at_risk, asked_kw)
            if trial_kw > asked_kw and unit.supervisor.is_a_trial(direction, limit(direction * trial_kw, limits)[0]):
                asked_kw = trial_kw
            setpoint_kw, limited_by = limit(direction * asked_kw, limits)
            extra_kw = max(abs(setpoint_kw) - share_kw, 0.0)
            open_kw, spare_kw = open_kw - extra_kw, spare_kw - extra_kw
            is_wanted = call.requested_kw is not None or setpoint_kw != 0 or (direction == CHARGE and not is_rested)
            is_wanted |= unit.spec.name in call.warm
            for_peak = setpoint_kw > 0 and (requested_kw > 0 or call.at_risk) and not unit.supervisor.locked_out
            unit.order(
                Command(setpoint_kw) if is_wanted else None, limited_by, now_s, for_peak, self.billed_later_today
            )


def _sure_kw(unit: Unit, direction: int = DISCHARGE) -> float:
    if unit.reading and not unit.reading.running:
        return 0.0
    return min(unit.ceiling_kw(direction), unit.supervisor.most_kw(direction))


def _trial_kw(unit: Unit, direction: int, now_s: float, at_risk: bool, asked_kw: float) -> float:
    supervisor = unit.supervisor
    if at_risk and unit.soc.count.cutoff_pct is not None and not supervisor.restrictions:
        return supervisor.trial_step_kw * (unit.energy_left_kwh * 3600 < supervisor.trial_step_kw * unit.run_on_s)
    return supervisor.trial_kw(direction, now_s, at_risk and direction == DISCHARGE, asked_kw)


def _is_due_a_trial(unit: Unit, room_kw: float, now_s: float) -> bool:
    """A trial of its discharge goes before its recharge."""
    trial_kw = unit.supervisor.trial_kw(DISCHARGE, now_s, False, 0.0)
    return trial_kw > 0 and unit.supervisor.is_a_trial(DISCHARGE, unit.ceiling_kw(DISCHARGE, room_kw))


def _fuel_cell_command(
    unit: Unit, batteries: list[Unit], call: Call, requested_kw: float, now_s: float, elapsed_s: float
) -> Command:
    stack, control, reading = unit.spec.fuel_cell, unit.fuel_cell, unit.reading
    assert stack and control and reading  # noqa: PT018
    fuel_kwh, rated_kw = unit.energy_left_kwh, unit.spec.store.power_kw
    fast_kw = sum(map(_sure_kw, batteries))
    fast_kwh = sum(battery.energy_left_kwh for battery in batteries)
    base_kw = requested_kw
    # A tank that would empty before the batteries shares with them, so that all the power lasts.
    if fuel_kwh * fast_kw < fast_kwh * rated_kw:
        base_kw = max(requested_kw * fuel_kwh / (fuel_kwh + fast_kwh), requested_kw - fast_kw)
    # A start burns fuel, so a stack is tried only when it could be of use.
    trial_kw = unit.supervisor.trial_kw(DISCHARGE, now_s, True, base_kw) if call.at_risk else 0.0
    base_kw = trial_kw if unit.supervisor.locked_out else max(base_kw, trial_kw)

    least_kw = tuning.WORTH_STARTING_SHARE * rated_kw
    enough_kw = max(stack.min_power_kw / (2 if control.on else 1), least_kw)
    need = "stop" if call.requested_kw is None else "keep"
    if unit.spec.name in call.warm or base_kw >= enough_kw or requested_kw - fast_kw > least_kw or trial_kw:
        need = "start"
    can_finish = control.on or fuel_kwh * 3600 >= stack.min_power_kw * (stack.min_run_s + 2 * unit.spec.run_on_s)
    is_rested = unit.supervisor.locked_out and not trial_kw
    ceiling_kw = unit.ceiling_kw(DISCHARGE, call.load_kw) if can_finish and not (call.halt or is_rested) else 0.0
    return control.step(now_s, elapsed_s, reading.running, max(base_kw, 0.0), ceiling_kw, need)


def _shares_kw(ceilings_kw: list[float], energies_kwh: list[float], total_kw: float) -> list[float]:
    """In proportion to energy, so that batteries empty, or fill, together."""
    shares_kw = [0.0] * len(ceilings_kw)
    # Those that would pass their ceiling come first, so that the others take up what they cannot.
    order = sorted(range(len(ceilings_kw)), key=lambda n: math.atan2(ceilings_kw[n], energies_kwh[n]))
    for place, index in enumerate(order):
        if energies_kwh[index] > 0:
            part = energies_kwh[index] / sum(energies_kwh[later] for later in order[place:])
            shares_kw[index] = min(total_kw * part, ceilings_kw[index])
            total_kw -= shares_kw[index]
    return shares_kw
