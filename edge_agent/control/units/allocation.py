"""The allocate stage shares the target among the units. Fuel cells carry the base, and batteries carry the rest.

Each share goes through the limiter as it is made, so that what one unit may not do is offered to the next.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from edge_agent.control.limiter import limit
from edge_agent.control.readings import Command
from edge_agent.control.request import Target
from edge_agent.control.state import PollTime, UnitState
from edge_agent.control.units.fuel_cell import Need
from edge_agent.control.units.supervisor import CHARGE, DISCHARGE, FOLLOWING
from edge_agent.control.units.unit import RELEASED, Setpoint, Unit
from edge_agent.tuning import loop as tuning

ROUNDING_KW = 1e-9

Member = tuple[int, Unit, UnitState]
"""A unit, with its place in the site's list and its state in this poll."""


def allocate(target: Target, units: Sequence[Unit], states: Sequence[UnitState], time: PollTime) -> list[Setpoint]:
    """Return a setpoint for each unit."""
    setpoints = [RELEASED] * len(units)
    if _is_at_rest(target, states):
        return setpoints
    batteries: list[Member] = []
    fuel_cells: list[Member] = []
    needed_kw, base_kw, load_kw = target.discharge_kw or 0.0, target.fuel_cell_kw or 0.0, target.load_kw
    for index, state in enumerate(states):
        if state.usable:
            (fuel_cells if state.spec.fuel_cell else batteries).append((index, units[index], state))
        elif state.reading is None:  # It may go on at its last setpoint until its watchdog expires.
            needed_kw -= state.power_kw
            base_kw -= state.power_kw
            load_kw -= state.power_kw

    for index, unit, state in fuel_cells:
        command = _fuel_cell_command(unit, state, batteries, target._replace(load_kw=load_kw), base_kw, time)
        kw, limited_by = limit(command.setpoint_kw, state.discharge_ceiling, state.charge_ceiling, load_kw)
        in_control = target.fuel_cell_kw is not None or command.run
        setpoints[index] = Setpoint(kw, in_control, limited_by, for_peak=command.run, run=command.run)
        base_kw -= min(kw, state.available_kw)
        # A fuel cell that is starting will give its minimum before it can be told to.
        least_kw = state.spec.fuel_cell.min_power_kw if state.spec.fuel_cell and command.run else 0.0
        needed_kw, load_kw = needed_kw - state.power_kw, load_kw - max(kw, state.power_kw, least_kw)

    if target.charge_kw is not None:
        charged = [member for member in batteries if _is_to_charge(member, load_kw, time.now_s)]
        _share(setpoints, charged, CHARGE, math.inf, target.charge_kw, target, time.now_s)
        batteries, needed_kw = [member for member in batteries if member not in charged], 0.0
    _share(setpoints, batteries, DISCHARGE, needed_kw if needed_kw > 0 else 0.0, load_kw, target, time.now_s)
    return setpoints


def _is_at_rest(target: Target, states: Sequence[UnitState]) -> bool:
    """Most polls ask nothing of batteries that are due no trial, and those polls are kept cheap."""
    if target.discharge_kw is not None or target.charge_kw is not None or target.keep_warm or target.at_risk:
        return False
    return not [state for state in states if state.spec.fuel_cell or state.verdict is not FOLLOWING or not state.usable]


def _share(
    setpoints: list[Setpoint],
    batteries: list[Member],
    direction: int,
    needed_kw: float,
    site_kw: float,
    target: Target,
    now_s: float,
) -> None:
    """Fill in the `setpoints` of `batteries`. `site_kw` is the most that the site can take in `direction`.

    The power is first shared by what each battery is sure to deliver. The rest is asked of those that might do more.
    """
    if not batteries:
        return
    shares_kw = _sure_shares_kw(batteries, direction, needed_kw if needed_kw < site_kw else site_kw)
    shared_kw = sum(shares_kw)
    open_kw, spare_kw = needed_kw - shared_kw, site_kw - shared_kw
    for place, (index, unit, state) in enumerate(batteries):
        share_kw, locked_out = shares_kw[place], state.verdict.locked_out
        discharge, charge, own_site_kw = state.discharge_ceiling, state.charge_ceiling, share_kw + spare_kw
        is_resting = locked_out or (direction == CHARGE and state.refuses_charge)
        asked_kw = share_kw + open_kw if open_kw > ROUNDING_KW and not is_resting else share_kw
        trial_kw = 0.0 if target.halt else _trial_kw(unit, state, direction, now_s, target.at_risk, asked_kw)
        if trial_kw > asked_kw:
            allowed_kw, _ = limit(direction * trial_kw, discharge, charge, own_site_kw)
            asked_kw = trial_kw if unit.supervisor.is_a_trial(direction, allowed_kw) else asked_kw
        kw, limited_by = limit(direction * asked_kw, discharge, charge, own_site_kw)
        if (extra_kw := abs(kw) - share_kw) > 0:
            open_kw, spare_kw = open_kw - extra_kw, spare_kw - extra_kw
        in_control = target.discharge_kw is not None or kw != 0 or (direction == CHARGE and not is_resting)
        for_peak = kw > 0 and (needed_kw > 0 or target.at_risk) and not locked_out
        setpoints[index] = Setpoint(kw, in_control or state.spec.name in target.keep_warm, limited_by, for_peak)


def _sure_shares_kw(batteries: list[Member], direction: int, total_kw: float) -> list[float]:
    """Share `total_kw` in proportion to energy, so that the batteries empty, or fill, together."""
    shares_kw = [0.0] * len(batteries)
    if total_kw <= 0:
        return shares_kw
    offers = []
    for place, (_, unit, state) in enumerate(batteries):
        sure_kw, energy_kwh = state.ready_kw, state.energy_left_kwh
        if direction == CHARGE:
            is_running = state.reading is not None and state.reading.running
            sure_kw = min(max(state.charge_ceiling.kw, 0.0), unit.supervisor.most_kw(CHARGE)) if is_running else 0.0
            energy_kwh = state.room_kwh
        if energy_kwh > 0:
            sure_kw = min(sure_kw, unit.response.reach_kw(direction * state.power_kw))
            offers.append((sure_kw / energy_kwh, place, sure_kw, energy_kwh))
    # Those that would pass their ceiling come first, so that the others take up what they cannot.
    offers.sort()
    while offers:
        all_kwh = sum([offer[3] for offer in offers])
        _, place, sure_kw, energy_kwh = offers.pop(0)
        shares_kw[place] = min(total_kw * (energy_kwh / all_kwh), sure_kw)
        total_kw -= shares_kw[place]
    return shares_kw


def _trial_kw(unit: Unit, state: UnitState, direction: int, now_s: float, at_risk: bool, asked_kw: float) -> float:
    """Return the least to ask of a battery, so that it can show that a restriction or a cut-off has gone."""
    supervisor = unit.supervisor
    if supervisor.restrictions:
        return supervisor.trial_kw(direction, now_s, at_risk and direction == DISCHARGE, asked_kw)
    if at_risk and state.cutoff_pct is not None:
        is_at_cutoff = state.energy_left_kwh * 3600 < supervisor.trial_step_kw * unit.response.run_on_s
        return supervisor.trial_step_kw if is_at_cutoff else 0.0
    return 0.0


def _is_to_charge(member: Member, load_kw: float, now_s: float) -> bool:
    """A trial of a battery's discharge goes before its recharge."""
    _, unit, state = member
    is_due_a_trial = unit.supervisor.trial_kw(DISCHARGE, now_s, False, 0.0) > 0
    if is_due_a_trial and unit.supervisor.is_a_trial(DISCHARGE, _most_discharge_kw(state, load_kw)):
        return False
    return state.wants_charge


def _most_discharge_kw(state: UnitState, load_kw: float) -> float:
    return max(min(state.discharge_ceiling.kw, load_kw), 0.0)


def _fuel_cell_command(
    unit: Unit, state: UnitState, batteries: list[Member], target: Target, needed_kw: float, time: PollTime
) -> Command:
    spec, control, reading, locked_out = state.spec.fuel_cell, unit.fuel_cell, state.reading, state.verdict.locked_out
    assert spec and control and reading  # noqa: PT018
    fuel_kwh, rated_kw = state.energy_left_kwh, state.spec.store.power_kw
    battery_kw = sum(battery.ready_kw for _, _, battery in batteries)
    battery_kwh = sum(battery.energy_left_kwh for _, _, battery in batteries)
    base_kw = needed_kw
    # A tank that would empty before the batteries shares with them, so that all the power lasts.
    if fuel_kwh * battery_kw < battery_kwh * rated_kw:
        base_kw = max(needed_kw * fuel_kwh / (fuel_kwh + battery_kwh), needed_kw - battery_kw)
    if target.sold_kw:  # A sale shaves the peak too, and fuel that took its place would be burnt to trade.
        base_kw = min(base_kw, needed_kw - min(target.sold_kw, battery_kw))
    # A start burns fuel, so a fuel cell is tried only when it could be of use.
    trial_kw = unit.supervisor.trial_kw(DISCHARGE, time.now_s, True, base_kw) if target.at_risk else 0.0
    base_kw = trial_kw if locked_out else max(base_kw, trial_kw)

    least_kw = tuning.WORTH_STARTING_SHARE * rated_kw
    enough_kw = max(spec.min_power_kw / (2 if control.on else 1), least_kw)
    need: Need = "stop" if target.fuel_cell_kw is None else "keep"
    if state.spec.name in target.keep_warm or base_kw >= enough_kw or needed_kw - battery_kw > least_kw or trial_kw:
        need = "start"
    can_finish = control.on or fuel_kwh * 3600 >= spec.min_power_kw * (spec.min_run_s + 2 * state.spec.run_on_s)
    may_run = can_finish and not target.halt and not (locked_out and not trial_kw)
    ceiling_kw = _most_discharge_kw(state, target.load_kw) if may_run else 0.0
    return control.step(time.now_s, time.elapsed_s, reading.running, max(base_kw, 0.0), ceiling_kw, need)
