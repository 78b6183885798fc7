"""The registers of a device as its profile lays them out, read and set by name."""

from __future__ import annotations

import math
import struct
from collections import defaultdict

from edge_agent.devices import codec
from edge_agent.devices.placement import Placed, place
from edge_agent.devices.profile import Profile
from edge_agent.devices.profile_points import Derived
from edge_agent.devices.sunspec import MARKER, Model

_COMMON_MODEL_SIZE = 68


class Registers:
    """`largest` gives the greatest value by a name's ending, from which scale factors are chosen."""

    def __init__(self, profile: Profile, unit: int, base_address: int, largest: dict[str, float]) -> None:
        self.profile = profile
        self._banks: dict[tuple[int, str], dict[int, int]] = defaultdict(dict)
        self._placed = place(profile, unit, self._lay_out_models(unit, base_address))
        self.units = {unit, *(placed.bank[0] for placed in self._placed.values())}
        # Within a SunSpec model, a read may span a point that is only ever written.
        hidden = [each for each in self._placed.values() if each.point.write_only and each.model_address is None]
        self._write_only = {(each.bank, address) for each in hidden for address in each.registers}
        exponents: dict[tuple[tuple[int, str], int], int] = {}
        for name, placed in self._placed.items():
            for address in placed.span if placed.factor_address is not None else placed.registers:
                self._banks[placed.bank].setdefault(address, 0)
            if placed.factor_address is not None and not placed.point.times:
                counts = largest.get(name.rpartition("_")[2], 100) / abs(placed.point.scale)
                exponent = math.ceil(math.log10(counts / codec.limits(placed.point.type)[1]))
                key = (placed.bank, placed.factor_address)
                exponents[key] = max(exponents.get(key, -2), exponent)
        for (bank, address), exponent in exponents.items():
            self._banks[bank][address] = exponent & 0xFFFF
        for name, placed in self._placed.items():
            if placed.point.typical and not placed.point.times:
                self.set(name, placed.point.typical)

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
        return (placed.point.number_in(self._raw(placed)) or 0) * self._scale(placed)

    def set(self, name: str, value: float) -> None:
        """A name that the profile lacks is ignored, and a derived one is spread over its inputs."""
        if derived := self.profile.derived.get(name):
            self._spread(derived, value)
        elif placed := self._placed.get(name):
            for other in placed.point.times:
                if -1 in self._placed[other].point.codes:  # A direction, which goes with a magnitude.
                    self.set(other, math.copysign(1, value * placed.point.scale))
            point, raw = placed.point, value / (self._scale(placed) or math.inf)
            least, most = codec.limits(point.type)
            if point.codes:
                usable = (code for code in range(len(point.codes)) if code not in placed.missing)
                raw = min(usable, default=0, key=lambda code: abs(point.codes[code] - raw))
            if point.bits:
                mask = (2 << point.bits[1]) - (1 << point.bits[0])
                raw = int(self._raw(placed)) & ~mask | round(raw) << point.bits[0] & mask
            if name.endswith("_kwh") and (point.modulus or least == 0):
                raw %= point.modulus or most + 1
            elif not point.type.startswith("float"):
                raw = min(max(raw if name.endswith(("_kwh", "soc_pct")) else round(raw), least), most)
            self._banks[placed.bank].update(
                zip(placed.registers, codec.encode(point.type, raw, placed.order), strict=True)
            )

    def _spread(self, derived: Derived, value: float) -> None:
        """Optional terms stay as they are, unless there is no other."""
        value *= (self.get(derived.divide_by) if derived.divide_by else 1) / derived.scale
        kept = derived.optional if set(derived.add + derived.subtract) - set(derived.optional) else []
        value -= sum(self.get(term) * (1 if term in derived.add else -1) for term in kept)
        added, taken = ([term for term in terms if term not in kept] for terms in (derived.add, derived.subtract))
        for term in added:
            self.set(term, (max(value, 0) if taken else value) / len(added))
        for term in taken:
            self.set(term, (max(-value, 0) if added else -value) / len(taken))

    def _raw(self, placed: Placed) -> float:
        words = [self._banks[placed.bank][address] for address in placed.registers]
        return codec.decode(placed.point.type, words, placed.order)

    def _scale(self, placed: Placed) -> float:
        scale = math.prod(map(self.get, placed.point.times), start=placed.point.scale)
        if placed.factor_address is None:
            return scale
        return scale * (codec.scale_factor(self._banks[placed.bank][placed.factor_address]) or 1)

    def _lay_out_models(self, unit: int, base_address: int) -> dict[int, Model]:
        if not self.profile.is_sunspec:
            return {}
        sizes = {1: _COMMON_MODEL_SIZE}
        for point, *_ in self.profile.points.values():
            if point.models:
                end = max(point.first + codec.size(point.type), (point.scale_factor or 0) + 1)
                if point.offset == 1 and point.typical:  # The model's own length.
                    end = int(point.typical) + 2
                sizes[point.models[0]] = max(sizes.get(point.models[0], 2), end)
        words, models = list(MARKER), {}
        for number, size in sizes.items():
            models[number] = Model(base_address + len(words), size)
            words += [number, size - 2] + [0] * (size - 2)
        words[4:20] = struct.unpack(">16H", struct.pack("32s", self.profile.description.encode()))  # Its maker.
        self._banks[unit, "holding"].update(enumerate([*words, 0xFFFF, 0], base_address))
        return models
