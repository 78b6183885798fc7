"""A simulated device for any profile, with the behaviour that the profile describes.

It shares that profile's mistakes, so it shows that the loop works, and not that the addresses are right.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from statistics import fmean

from edge_agent.devices import codec
from edge_agent.devices.placement import Placed, place
from edge_agent.devices.profile import SETPOINT_VARIABLES, Profile, Write
from edge_agent.devices.sunspec import MARKER, Model
from sim_devices.inverter import Inverter
from sim_devices.meter_source import MeterSource

_COMMON_MODEL_SIZE = 68


class _Registers:
    """`largest` gives the greatest value by a name's ending, from which scale factors are chosen."""

    def __init__(self, profile: Profile, unit: int, base_address: int, largest: dict[str, float]) -> None:
        self.profile = profile
        self._banks: dict[tuple[int, str], dict[int, int]] = defaultdict(dict)
        self._placed = place(profile, unit, self._lay_out_models(unit, base_address))
        self.units = {unit, *(placed.bank[0] for placed in self._placed.values())}
        self._write_only = {(p.bank, n) for p in self._placed.values() if p.point.write_only for n in p.registers}
        exponents: dict[tuple[tuple[int, str], int], int] = {}
        for name, placed in self._placed.items():
            for address in placed.span if placed.factor_address is not None else placed.registers:
                self._banks[placed.bank].setdefault(address, 0)
            if placed.factor_address is not None:
                counts = largest.get(name.rpartition("_")[2], 100) / abs(placed.point.scale)
                exponent = math.ceil(math.log10(counts / codec.limits(placed.point.type)[1]))
                key = (placed.bank, placed.factor_address)
                exponents[key] = max(exponents.get(key, -2), exponent)
        for (bank, address), exponent in exponents.items():
            self._banks[bank][address] = exponent & 0xFFFF
        for name, placed in self._placed.items():
            self.set(name, placed.point.typical or 0)

    def read(self, unit: int, table: str, span: range) -> list[int] | None:
        bank, modbus = self._banks[unit, table], self.profile.modbus
        lacking = [address for address in span if address not in bank]
        hidden = any(((unit, table), address) in self._write_only for address in span)
        if len(span) > modbus.max_read or hidden or span[0] in lacking or (lacking and not modbus.max_gap):
            return None
        return [bank.get(address, 0) for address in span]

    def write(self, unit: int, address: int, words: list[int]) -> bool:
        return False

    def forget(self) -> None:
        """A device that takes no commands has none to drop."""

    def get(self, name: str) -> float:
        placed = self._placed[name]
        words = [self._banks[placed.bank][address] for address in placed.registers]
        return codec.decode(placed.point.type, words, placed.order) * self._scale(placed)

    def set(self, name: str, value: float) -> None:
        """A name that the profile lacks is ignored, and a derived one is spread over its inputs."""
        if derived := self.profile.derived.get(name):
            value *= (self.get(derived.divide_by) if derived.divide_by else 1) / derived.scale
            added = [term for term in derived.add if term not in derived.optional]
            for term in added:
                self.set(term, (max(value, 0) if derived.subtract else value) / len(added))
            for term in derived.subtract:
                self.set(term, max(-value, 0) / len(derived.subtract))
        elif placed := self._placed.get(name):
            kind, raw = placed.point.type, value / self._scale(placed)
            least, most = codec.limits(kind)
            if name.endswith("_kwh") and (placed.point.modulus or least == 0):
                raw %= placed.point.modulus or most + 1
            elif not kind.startswith("float"):
                raw = min(max(raw if name.endswith(("_kwh", "soc_pct")) else round(raw), least), most)
            self._banks[placed.bank].update(zip(placed.registers, codec.encode(kind, raw, placed.order), strict=True))

    def _scale(self, placed: Placed) -> float:
        if placed.factor_address is None:
            return placed.point.scale
        return placed.point.scale * (codec.scale_factor(self._banks[placed.bank][placed.factor_address]) or 1)

    def _lay_out_models(self, unit: int, base_address: int) -> dict[int, Model]:
        if not self.profile.is_sunspec:
            return {}
        sizes = {1: _COMMON_MODEL_SIZE}
        for point, *_ in self.profile.points.values():
            if point.models:
                end = max(point.first + codec.size(point.type), (point.scale_factor or 0) + 1)
                sizes[point.models[0]] = max(sizes.get(point.models[0], 2), end)
        words, models = list(MARKER), {}
        for number, size in sizes.items():
            models[number] = Model(base_address + len(words), size)
            words += [number, size - 2] + [0] * (size - 2)
        self._banks[unit, "holding"].update(enumerate([*words, 0xFFFF, 0], base_address))
        return models


class ProfileMeter(_Registers):
    def __init__(self, profile: Profile, source: MeterSource, unit: int, base_address: int = 40_000) -> None:
        highest_kw = max(map(abs, source.plant.load.kw)) + sum(each.model.power_kw for each in source.plant.units)
        super().__init__(profile, unit, base_address, {"kw": highest_kw, "kwh": 1e6})
        self._source = source

    def refresh(self) -> None:
        for name, value in self._source.values()._asdict().items():
            self.set(name, value)


class ProfileStorage(_Registers):
    """It follows its setpoint while the constants of the profile's `take` stand, until its watchdog expires."""

    def __init__(self, profile: Profile, inverter: Inverter, unit: int, base_address: int = 40_000) -> None:
        assert profile.control
        model = inverter.model
        super().__init__(profile, unit, base_address, {"kw": model.power_kw, "kwh": model.energy_kwh})
        self.flash_writes = 0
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
        self.set("power_kw", powers[0][1])
        self.set("soc_pct", inverter.shown_soc_pct)
        self.set("stored_kwh", inverter.shown_kwh)
        for name in self._control.limits:
            self.set(name, inverter.limit_kw)
        for name in set(self._control.charge_limits) - set(self._control.limits):
            self.set(name, inverter.model.power_kw)
        if running := self._control.running:
            candidates = [*running.one_of, *running.none_of, 0, 1, 2**15, 1 << (running.lacks_bit or 0)]
            self.set(running.point, next(value for value in candidates if running.holds(value) == inverter.running))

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
        inverter.command(self._setpoint_kw())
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

    def _reset_registers(self) -> None:
        self._expires_s = math.inf
        for name in self._commanded & set(self._placed):
            if not self._placed[name].point.flash:
                self.set(name, self._placed[name].point.typical or 0)

    def _stand(self, writes: Iterable[Write]) -> bool:
        constants = ((w.point, w.value * w.factor) for w in writes if not w.optional and not isinstance(w.value, str))
        return all(math.isclose(self.get(name), value, abs_tol=1e-6) for name, value in constants)

    def _setpoint_kw(self) -> float | None:
        take = self._control.take
        if not self._stand(write for write in take if write.when == "always"):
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
        return 0.0
