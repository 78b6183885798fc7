"""The format of a device profile, which is data alone. docs/profiles.md describes it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from edge_agent.devices import codec
from edge_agent.devices.profile_control import Control
from edge_agent.devices.profile_points import Blocker, Derived, Modbus, Point
from edge_agent.errors import suggest
from edge_agent.toml_file import Table

FORMAT = 3
BMS = "bms."
"""Before a name, it means a reading of the battery management system that goes with a bare converter."""

Kind = Literal["meter", "battery", "fuel-cell", "bms"]
Confidence = Literal["standard", "two sources", "one source", "derived", "experimental", "unstated"]
Evidence = Literal["register dump", "vendor document", "standard", "driver"]

_REQUIRED_READINGS: dict[Kind, tuple[str, ...]] = {
    "meter": ("power_kw",),
    "battery": ("power_kw", "soc_pct"),
    "fuel-cell": ("power_kw",),
    "bms": ("soc_pct",),
}
_AC_MODELS = (101, 102, 103, 111, 112, 113, 701)
_OTHER_READINGS = ("import_kwh", "export_kwh", "soc_pct", "stored_kwh")
_GRID_READINGS: dict[Kind, tuple[str, ...]] = {
    "meter": ("voltage_v", "frequency_hz"),
    "battery": ("grid_connected",),
    "fuel-cell": ("grid_connected",),
    "bms": (),
}
_KEYS_ADDED_IN_FORMAT = {
    2: {"evidence", "wrong_device", "faults", "base_address", "bits", "codes", "times", "every_s", "has_bit"}
    | {"is_missing", "reading", "at_most", "only_if", "start_up", "setpoint_adds", "charge_blockers"},
    3: {"after_write_s", "if_changed", "if_known"},
}


def _format(value: object) -> object:
    if value not in range(1, FORMAT + 1) or isinstance(value, bool):
        raise ValueError(f"this release reads formats 1 to {FORMAT}, not {value!r}: upgrade edge-agent, or correct it")
    return value


def _keys_in(value: object) -> Iterator[str]:
    if isinstance(value, Table):
        yield from value.model_fields_set
        value = [getattr(value, key) for key in value.model_fields_set]
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _keys_in(each)


class Profile(Table):
    format: Annotated[int, PlainValidator(_format)] = Field(examples=[FORMAT])
    kind: Kind = Field(examples=['"meter"'])
    description: str = ""
    confidence: Confidence = "unstated"
    evidence: list[Evidence] = Field(default_factory=list)
    sources: list[str] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    wrong_device: list[Blocker] = Field(default_factory=list)
    faults: list[Blocker] = Field(default_factory=list)
    modbus: Modbus = Modbus.model_validate({})
    points: dict[
        str,
        Annotated[
            list[Point],
            BeforeValidator(lambda one: one if isinstance(one, list) else [one]),
            Field(min_length=1),
        ],
    ] = Field(max_length=200)
    """Each name lists its alternatives."""
    derived: dict[str, Derived] = Field(default_factory=dict)
    control: Control | None = None

    @property
    def is_sunspec(self) -> bool:
        return any(point.models for points in self.points.values() for point in points)

    @property
    def from_bms(self) -> list[str]:
        """What a bare converter takes from its battery management system, by the names that it has there."""
        readings = self.control.readings if self.control and self.format > 1 else []
        return list(dict.fromkeys(name.removeprefix(BMS) for name in readings if name.startswith(BMS)))

    @property
    def required_readings(self) -> tuple[str, ...]:
        return ("power_kw",) if self.from_bms else _REQUIRED_READINGS[self.kind]

    @property
    def essential(self) -> set[str]:
        """The points without which the device cannot be used."""
        names = set(self.required_readings)
        if control := self.control:
            names |= {*control.needed_readings, *(write.point for write in control.writes if write.is_needed)}
        for name in names & set(self.derived):
            names |= set(self.derived[name].inputs) - set(self.derived[name].optional)
        return names & set(self.points)

    @property
    def in_use(self) -> set[str]:
        """The points that the agent acts on. The others are only for `probe` to show."""
        written = [write.point for write in self.control.writes] if self.control else []
        return self.points_behind([*self._named_readings, *_OTHER_READINGS, *_GRID_READINGS[self.kind], *written])

    @property
    def has_ac_power(self) -> bool:
        """Whether its power is read from a SunSpec model of the AC side."""
        return any(model in _AC_MODELS for point in self.points.get("power_kw", []) for model in point.models)

    def points_behind(self, readings: Iterable[str]) -> set[str]:
        names = set(readings)
        names |= {term for name in names & set(self.derived) for term in self.derived[name].inputs}
        names &= set(self.points)
        return names | {factor for name in names for point in self.points[name] for factor in point.times}

    @property
    def _named_readings(self) -> list[str]:
        conditions = (each.point for each in self.wrong_device + self.faults)
        return [*self.required_readings, *conditions, *(self.control.readings if self.control else [])]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for number, keys in _KEYS_ADDED_IN_FORMAT.items():
            if self.format < number and (newer := keys.intersection(_keys_in(self))):
                raise ValueError(f"`{min(newer)}` is not in format {self.format}: write format = {number}")
        if (self.kind in ("meter", "bms")) == (self.control is not None):
            raise ValueError("a battery or fuel cell has a [control] table, and a meter or BMS has none")
        if self.faults and self.kind != "bms":
            raise ValueError("`faults` are for a BMS: list a battery's under [control] as `blockers`")
        if self.kind == "fuel-cell" and self.control and self.control.start_up:
            raise ValueError("`start_up` is for a battery: give a fuel cell `start`, `stop` and `running`")
        if both := set(self.points) & set(self.derived):
            raise ValueError(f"{min(both)} is in both [points] and [derived]: keep one")
        for name in self.required_readings:
            if name not in self.points and name not in self.derived:
                raise ValueError(f"[points] lacks {name}, which every {self.kind} needs: add it")
        elsewhere = {*self.derived, *(BMS + name for name in self.from_bms)}
        read = [name for name in self._named_readings if name not in elsewhere]
        read += [name for derived in self.derived.values() for name in derived.inputs]
        read += [name for points in self.points.values() for point in points for name in point.times]
        for name in [*read, *(write.point for write in (self.control.writes if self.control else []))]:
            if name not in self.points:
                raise ValueError(f"there is no point {name!r} in [points]: {suggest(name, self.points)}")
        live = self.points_behind(["power_kw"]) - {
            name for point in self.points.get("power_kw", []) for name in point.times
        }
        for name, points in self.points.items():
            for point in points:
                self._check_reading(name, point, name in read, name in live)
                if self.control:
                    self._check_writing(name, point, self.control)
        return self

    def _check_reading(self, name: str, point: Point, is_read: bool, is_live: bool) -> None:
        if point.write_only and (is_read or point.scale_factor is not None):
            raise ValueError(f"[points] {name} is write_only, so it cannot be read, verified or scaled by a register")
        edges = [point.first, point.first + codec.size(point.type) - 1]
        edges += [] if point.scale_factor is None else [point.scale_factor]
        if max(edges) - min(edges) >= self.modbus.max_read:
            raise ValueError(f"[points] {name} does not fit in one read with its scale factor: raise max_read")
        if any(other.times for factor in point.times for other in self.points[factor]):
            raise ValueError(f"[points] {name} is `times` a point that has `times` itself: list every factor here")
        if is_live and point.every_s:
            raise ValueError(f"[points] {name} gives the power, which each poll needs: remove every_s")

    def _check_writing(self, name: str, point: Point, control: Control) -> None:
        if not any(write.point == name for write in control.writes):
            return
        if (point.table or self.modbus.table) == "input":
            raise ValueError(f'[points] {name} is written, but is an input register: give it table = "holding"')
        if point.bits or point.codes:
            raise ValueError(f"[points] {name} is written, which takes the whole register: remove `bits` and `codes`")
        repeated = control.update + control.keep_alive + control.every_poll
        if point.flash and any(write.point == name and write.constant is None for write in repeated):
            raise ValueError(f"[points] {name} is in flash, which a live setpoint would wear out: use another register")
