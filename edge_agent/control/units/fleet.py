"""Several units as one store: fuel cells carry the base, and batteries the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.control.limiter import limit
from edge_agent.control.readings import Command
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.control.units.unit import Unit

WORTH_STARTING_SHARE = 0.01
"""Of a fuel cell's rating: the least shortfall that starts it."""


class Call(NamedTuple):
    """What is asked of the units in one poll."""

    wish_kw: float | None
    """None when the agent has no use for them."""
    load_kw: float
    warm: frozenset[str] = frozenset()
    """Fuel cells that start too slowly to wait for a need."""
    halt: bool = False
    """Stop every fuel cell now, as when the load is not known."""
    headroom_kw: float | None = None
    """Given when the batteries are to charge, with the most that they may take."""


class Fleet:
    def __init__(self, specs: Sequence[UnitSpec], timing: Timing) -> None:
        self.units = [Unit(spec, timing) for spec in specs]
        self.rated_kw = sum(spec.store.power_kw for spec in specs)
        self.rated_charge_kw = sum(spec.charge_kw for spec in specs)
        self.run_on_s = max(spec.run_on_s for spec in specs if spec.charge_kw or not self.rated_charge_kw)

    @property
    def room_kwh(self) -> float:
        return sum(unit.room_kwh for unit in self.units)

    @property
    def energy_left_kwh(self) -> float:
        return sum(unit.energy_left_kwh for unit in self.units if unit.usable and not unit.stack)

    @property
    def power_kw(self) -> float:
        return sum(unit.power_kw for unit in self.units)

    @property
    def sent_kw(self) -> float:
        return sum(unit.sent_kw for unit in self.units if unit.reading or unit.power_kw)

    @property
    def ready_kw(self) -> float:
        """What can be delivered now."""
        return sum(_ceiling_kw(unit) for unit in self.units if unit.usable and unit.reading and unit.reading.running)

    def dispatch(self, call: Call, now_s: float, elapsed_s: float) -> None:
        """Order every unit. Each setpoint goes through the limiter last, with the load still uncovered."""
        usable = [unit for unit in self.units if unit.usable]
        batteries = [unit for unit in usable if not unit.stack]
        rest_kw, room_kw = call.wish_kw or 0.0, call.load_kw
        for unit in self.units:
            if not unit.usable:
                unit.order(None, None, now_s)
                if unit.reading is None:
                    rest_kw, room_kw = rest_kw - unit.power_kw, room_kw - unit.power_kw
        base_left_kw = rest_kw
        for unit in usable:
            if unit.stack:
                command = _stack_command(
                    unit, batteries, call._replace(load_kw=room_kw), base_left_kw, now_s, elapsed_s
                )
                setpoint_kw, limited_by = limit(command.setpoint_kw, unit.limits(room_kw))
                idle = call.wish_kw is None and not command.run
                unit.order(None if idle else Command(setpoint_kw, command.run), limited_by, now_s)
                base_left_kw -= setpoint_kw
                # A stack that is starting will give its minimum before it can be told to.
                least_kw = unit.spec.stack.min_power_kw if unit.spec.stack and command.run else 0.0
                rest_kw, room_kw = rest_kw - unit.power_kw, room_kw - max(setpoint_kw, unit.power_kw, least_kw)
        if call.headroom_kw is not None:
            _charge(batteries, call.headroom_kw, call.wish_kw is not None, now_s)
            return
        ceilings_kw, energies_kwh = list(map(_ceiling_kw, batteries)), [each.energy_left_kwh for each in batteries]
        shares_kw = _shares_kw(ceilings_kw, energies_kwh, max(rest_kw, 0.0), room_kw)
        for unit, share_kw in zip(batteries, shares_kw, strict=True):
            setpoint_kw, limited_by = limit(share_kw, unit.limits(room_kw))
            unit.order(None if call.wish_kw is None else Command(setpoint_kw), limited_by, now_s)
            room_kw -= setpoint_kw


def _charge(batteries: list[Unit], headroom_kw: float, holds_the_rest: bool, now_s: float) -> None:
    ceilings_kw = [-limit(-math.inf, unit.limits(0.0, math.inf))[0] for unit in batteries]
    shares_kw = _shares_kw(ceilings_kw, [unit.room_kwh for unit in batteries], math.inf, headroom_kw)
    for unit, share_kw in zip(batteries, shares_kw, strict=True):
        setpoint_kw, limited_by = limit(-share_kw, unit.limits(0.0, headroom_kw))
        unit.order(
            Command(setpoint_kw) if unit.room_kwh or holds_the_rest else None,
            limited_by if unit.room_kwh else None,
            now_s,
        )
        headroom_kw += setpoint_kw


def _ceiling_kw(unit: Unit, load_kw: float = math.inf) -> float:
    return limit(math.inf, unit.limits(load_kw))[0]


def _stack_command(
    unit: Unit, batteries: list[Unit], call: Call, wish_kw: float, now_s: float, elapsed_s: float
) -> Command:
    stack, control, reading = unit.spec.stack, unit.stack, unit.reading
    assert stack and control and reading  # noqa: PT018
    fuel_kwh, rated_kw = unit.energy_left_kwh, unit.spec.store.power_kw
    fast_kw = sum(map(_ceiling_kw, batteries))
    fast_kwh = sum(battery.energy_left_kwh for battery in batteries)
    base_kw = wish_kw
    # A tank that would empty before the batteries shares with them, so that all the power lasts.
    if fuel_kwh * fast_kw < fast_kwh * rated_kw:
        base_kw = max(wish_kw * fuel_kwh / (fuel_kwh + fast_kwh), wish_kw - fast_kw)

    least_kw = WORTH_STARTING_SHARE * rated_kw
    enough_kw = max(stack.min_power_kw / (2 if control.on else 1), least_kw)
    need = "stop" if call.wish_kw is None else "keep"
    if unit.spec.name in call.warm or base_kw >= enough_kw or wish_kw - fast_kw > least_kw:
        need = "start"
    can_finish = control.on or fuel_kwh * 3600 >= stack.min_power_kw * (stack.min_run_s + 2 * unit.spec.run_on_s)
    ceiling_kw = _ceiling_kw(unit, call.load_kw) if can_finish and not call.halt else 0.0
    return control.step(now_s, elapsed_s, reading.running, max(base_kw, 0.0), ceiling_kw, need)


def _shares_kw(ceilings_kw: list[float], energies_kwh: list[float], wish_kw: float, room_kw: float) -> list[float]:
    """In proportion to energy, so that batteries empty, or fill, together. The limiter cuts the last, and says why."""
    if len(ceilings_kw) == 1:
        return [wish_kw]
    if wish_kw >= sum(ceilings_kw) and room_kw >= sum(ceilings_kw):
        return [math.inf] * len(ceilings_kw)
    shares_kw, left_kw, left_kwh = [0.0] * len(ceilings_kw), max(min(wish_kw, room_kw), 0.0), sum(energies_kwh)
    # Those that would pass their ceiling come first, so that the others take up what they cannot.
    for index in sorted(range(len(ceilings_kw)), key=lambda n: math.atan2(ceilings_kw[n], energies_kwh[n])):
        if energies_kwh[index] > 0:
            shares_kw[index] = min(left_kw * energies_kwh[index] / left_kwh, ceilings_kw[index])
            left_kw, left_kwh = left_kw - shares_kw[index], left_kwh - energies_kwh[index]
    return shares_kw
