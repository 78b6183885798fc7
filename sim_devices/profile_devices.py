"""A simulated device for any profile, with the behaviour that the profile describes.

It shares that profile's mistakes, so it shows that the loop works, and not that the addresses are right.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from statistics import fmean

from edge_agent.devices.profile import Profile
from edge_agent.devices.profile_control import SETPOINT_VARIABLES, Write
from edge_agent.devices.profile_points import Condition
from sim_devices.inverter import Inverter
from sim_devices.meter_source import GRID_HZ, PHASE_VOLTS, MeterSource
from sim_devices.profile_registers import Registers
from sim_devices.profile_start_up import SimStartUp, value_for


def _largest(inverter: Inverter) -> dict[str, float]:
    power_kw = inverter.model.power_kw
    return {"kw": power_kw, "kvar": power_kw, "kwh": inverter.model.energy_kwh, "v": 1500, "a": 2 * power_kw}


class ProfileMeter(Registers):
    def __init__(self, profile: Profile, source: MeterSource, unit: int, base_address: int = 40_000) -> None:
        highest_kw = max(map(abs, source.plant.load.kw)) + sum(each.model.power_kw for each in source.plant.units)
        super().__init__(profile, unit, base_address, {"kw": highest_kw, "kva": highest_kw, "kwh": 1e6, "v": 500})
        self._source = source

    def refresh(self) -> None:
        shown = self._source.values()
        kvar = self._source.reactive_kvar()
        reactive = {} if kvar is None else {"reactive_kvar": kvar}
        for name, value in {
            "apparent_kva": math.hypot(shown.power_kw, kvar or 0.0),
            "voltage_v": PHASE_VOLTS * self._source.plant.has_grid,
            "frequency_hz": GRID_HZ * self._source.plant.has_grid,
            **reactive,
            **shown._asdict(),
        }.items():
            self.set(name, value)


class ProfileBms(Registers):
    def __init__(self, profile: Profile, inverter: Inverter, unit: int, base_address: int = 40_000) -> None:
        super().__init__(profile, unit, base_address, _largest(inverter))
        self._inverter = inverter

    def refresh(self) -> None:
        inverter = self._inverter
        self.set("soc_pct", inverter.shown_soc_pct)
        self.set("stored_kwh", inverter.shown_kwh)
        self.set("max_discharge_kw", inverter.limit_kw)
        self.set("max_charge_kw", inverter.model.power_kw)


class ProfileStorage(Registers):
    """It follows its setpoint while the constants of the profile's `take` stand, until its watchdog expires."""

    def __init__(self, profile: Profile, inverter: Inverter, unit: int, base_address: int = 40_000) -> None:
        assert profile.control
        model = inverter.model
        super().__init__(profile, unit, base_address, _largest(inverter))
        self.flash_writes = 0
        self.start_up = SimStartUp(profile.control) if profile.control.start_up else None
        self._control = control = profile.control
        self._inverter = inverter
        self._commanded = {write.point for write in control.writes}
        self._expires_s = math.inf
        self._powers: deque[tuple[float, float]] = deque()
        self._timer = next((write for write in control.take if write.value == "revert_s"), None)
        feeds = {"countdown": control.renewal + control.take, "none": []}.get(control.watchdog.kind, control.writes)
        only = {
            "rewrite": SETPOINT_VARIABLES,
            "toggle": ("heartbeat", "revert_s"),
            "counter": ("heartbeat", "revert_s"),
        }
        self._feeds = {
            w.point for w in feeds if control.watchdog.kind not in only or w.value in only[control.watchdog.kind]
        }
        for derived in profile.derived.values():
            if derived.divide_by:
                self.set(derived.divide_by, model.energy_kwh)
        if control.percent_of:
            self.set(control.percent_of, model.power_kw)

    def refresh(self) -> None:
        inverter, powers = self._inverter, self._powers
        if self._expires_s <= inverter.time_s:
            self._reset_registers()
        powers.append((inverter.time_s, inverter.shown_kw))
        while len(powers) > 1 and powers[1][0] <= inverter.time_s - self.profile.modbus.lag_s:
            powers.popleft()
        if pv := self._control.setpoint_adds:
            self.set(pv, inverter.produced_pv_kw)
        self.set("power_kw", powers[0][1] - (inverter.produced_pv_kw if pv else 0.0))
        self.set("soc_pct", inverter.shown_soc_pct)
        self.set("stored_kwh", inverter.shown_kwh)
        self.set("grid_connected", inverter.has_grid)
        for name in self._control.limits:
            self.set(name, inverter.limit_kw)
        for name in set(self._control.charge_limits) - set(self._control.limits):
            self.set(name, inverter.model.power_kw)
        if running := self._control.running:
            self.set(running.point, value_for(running.point, [(running, inverter.running)]))
        for name, value in self.start_up.states(inverter.time_s).items() if self.start_up else ():
            self.set(name, value)

    def write(self, unit: int, address: int, words: list[int]) -> bool:
        bank, span = self._banks[unit, "holding"], range(address, address + len(words))
        points = [
            p
            for name, p in self._placed.items()
            if name in self._commanded and p.bank[0] == unit and p.registers.start in span
        ]
        if sum(len(placed.registers) for placed in points) != len(words):
            return False
        toggles = self._control.watchdog.kind in ("toggle", "counter")
        fed = any(p.name in self._feeds for p in points) and not (toggles and [bank[n] for n in span] == words)
        bank.update(zip(span, words, strict=True))
        self.flash_writes += any(placed.point.flash for placed in points)

        inverter, control = self._inverter, self._control
        if any(write.point == placed.name for write in control.start + control.stop for placed in points):
            inverter.switch(self._stand(control.start))
        if self.start_up:
            self.start_up.note({placed.name: self.get(placed.name) for placed in points}, inverter.time_s)
        inverter.command(self._setpoint_kw())
        for write in control.take:
            if write.value == "reactive_kvar":
                inverter.reactive_kvar = self.get(write.point) / write.factor
        if fed and inverter.has_timer:
            timeout_s = self.get(self._timer.point) / self._timer.factor if self._timer else control.watchdog.timeout_s
            self._expires_s = inverter.time_s + (timeout_s or math.inf)
            inverter.arm_reversion(timeout_s or math.inf)
        return True

    def meddle(self, name: str, value: float) -> None:
        """Change a point as another controller would."""
        self.set(name, value)
        self._inverter.command(self._setpoint_kw())

    def forget(self) -> None:
        self._reset_registers()
        self._inverter.command(None)
        self._inverter.switch(False)
        if self.start_up:
            self.start_up.stop()

    def _reset_registers(self) -> None:
        self._expires_s, self._inverter.reactive_kvar = math.inf, 0.0
        for name in self._commanded & set(self._placed):
            if not self._placed[name].point.flash:
                self.set(name, self._placed[name].point.typical or 0)

    def _stand(self, writes: Iterable[Write]) -> bool:
        constants = ((w.point, w.constant) for w in writes if not w.optional and w.constant is not None)
        return all(math.isclose(self.get(name), value, abs_tol=1e-6) for name, value in constants)

    def _meets(self, condition: Condition) -> bool:
        return condition.holds(self.get(condition.point) if condition.point in self._placed else None)

    def _setpoint_kw(self) -> float | None:
        take = [write for write in self._control.take if not write.only_if or self._meets(write.only_if)]
        is_off = self.start_up and not self.start_up.is_running
        if is_off or not self._stand(write for write in take if write.when == "always"):
            return None
        for state, sign in (("discharging", 1), ("charging", -1)):
            writes = [write for write in take if write.applies(state)]
            if self._stand(writes):
                scales = {
                    "setpoint_kw": 1,
                    "magnitude_kw": sign,
                    "setpoint_pct": self._inverter.model.power_kw / 100,
                }
                values = [self.get(w.point) / w.factor * scales[str(w.value)] for w in writes if w.value in scales]
                return fmean(values or [0.0])
        # In none of the profile's directions, it is either told to idle or left to itself.
        return 0.0 if self._stand(write for write in take if write.applies("idle")) else None
