"""The format of a device profile, which is data alone. docs/profiles.md describes it."""

from __future__ import annotations

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from edge_agent.devices import codec
from edge_agent.devices.link import RegisterTable
from edge_agent.errors import suggest
from edge_agent.toml_file import Table

FORMAT = 1

Kind = Literal["meter", "battery", "fuel-cell"]
Variable = Literal["setpoint_kw", "setpoint_pct", "magnitude_kw", "power_kw", "revert_s", "heartbeat"]
Register = Annotated[int, Field(ge=0, le=0xFFFF)]

SETPOINT_VARIABLES = ("setpoint_kw", "setpoint_pct", "magnitude_kw")
REQUIRED_READINGS: dict[Kind, tuple[str, ...]] = {
    "meter": ("power_kw",),
    "battery": ("power_kw", "soc_pct"),
    "fuel-cell": ("power_kw",),
}


def _format(value: object) -> int:
    if value != FORMAT or isinstance(value, bool):
        raise ValueError(f"this release reads format {FORMAT}, not {value!r}: upgrade edge-agent, or correct it")
    return FORMAT


def _number_or_variable(value: object) -> object:
    if type(value) in (int, float) and abs(value) < 1e19:  # type: ignore[arg-type]
        return value
    if value not in get_args(Variable):
        raise ValueError(f"{value!r} is neither a number nor a variable: {suggest(str(value), get_args(Variable))}")
    return value


def _not_zero(factor: float) -> float:
    if factor == 0:
        raise ValueError("a factor cannot be 0: write value = 0 instead")
    return factor


class Modbus(Table):
    unit: int = Field(1, ge=0, le=255)
    table: RegisterTable = "holding"
    word_order: codec.WordOrder = "high-first"
    missing: codec.Markers = "none"
    max_read: int = Field(125, ge=1, le=125)
    max_gap: int = Field(0, ge=0, le=125)
    write_function: Literal[6, 16] = 16
    timeout_s: float = Field(1.0, ge=0.1, le=10)
    spacing_s: float = Field(0.0, ge=0, le=2)
    settle_s: float = Field(0.0, ge=0, le=10)
    poll_s: float = Field(1.0, ge=1, le=10)
    lag_s: float = Field(0.0, ge=0, le=15)


class Point(Table):
    """value = register x 10^(register at `scale_factor`) x `scale`"""

    type: codec.PointType = Field(examples=['"float32"'])
    address: Register | None = None
    models: list[int] = Field(default_factory=list)
    offset: Register | None = None
    label: str = ""
    scale: float = 1.0
    scale_factor: Register | None = None
    table: RegisterTable | None = None
    word_order: codec.WordOrder | None = None
    unit: int | None = Field(None, ge=0, le=255)
    missing: list[int] = Field(default_factory=list)
    modulus: int | None = Field(None, gt=0)
    write_only: bool = False
    flash: bool = False
    typical: float | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        by_model = bool(self.models) and self.offset is not None
        if (self.address is not None) == by_model or (not by_model and (self.models or self.offset is not None)):
            raise ValueError("give either `address`, or SunSpec `models` with an `offset`")
        if self.first + codec.size(self.type) > 0x10000:
            raise ValueError(f"a {self.type} at {self.first} runs past the last register: use the wire address")
        if not 1e-12 <= abs(self.scale) <= 1e12:
            raise ValueError(f"`scale` cannot be {self.scale:g}: give what one count is worth, in the name's unit")
        return self

    @property
    def first(self) -> int:
        """Its address, or its offset from its model's ID."""
        return self.address if self.address is not None else self.offset or 0


class Derived(Table):
    """(sum of `add` - sum of `subtract`) / `divide_by` x `scale`. An `optional` term that is missing is 0."""

    add: list[str] = Field(min_length=1, examples=['["a", "b"]'])
    subtract: list[str] = Field(default_factory=list)
    optional: list[str] = Field(default_factory=list)
    divide_by: str | None = None
    scale: float = Field(1.0, gt=0)

    @property
    def inputs(self) -> list[str]:
        return [*self.add, *self.subtract, *filter(None, [self.divide_by])]


class Write(Table):
    point: str
    value: Annotated[float | Variable, PlainValidator(_number_or_variable)]
    factor: Annotated[float, AfterValidator(_not_zero)] = 1.0
    when: Literal["always", "discharging", "idle", "charging", "not-charging"] = "always"
    optional: bool = False
    verify: bool = False
    with_next: bool = False
    restore: bool = False

    def applies(self, state: str) -> bool:
        return self.when in ("always", state) or (self.when == "not-charging" and state != "charging")


class Condition(Table):
    point: str
    one_of: list[float] = Field(default_factory=list)
    none_of: list[float] = Field(default_factory=list)
    lacks_bit: int | None = Field(None, ge=0, le=63)

    @model_validator(mode="after")
    def _has_one_test(self) -> Self:
        if bool(self.one_of) + bool(self.none_of) + (self.lacks_bit is not None) != 1:
            raise ValueError("give exactly one of `one_of`, `none_of` and `lacks_bit`")
        return self

    def holds(self, value: float | None) -> bool:
        if value is None:
            return False
        if self.lacks_bit is not None:
            return not int(value) >> self.lacks_bit & 1
        return value in self.one_of if self.one_of else value not in self.none_of


class Blocker(Condition):
    reason: str


class Watchdog(Table):
    kind: Literal["countdown", "rewrite", "toggle", "counter", "none"] = Field(examples=['"countdown"'])
    timeout_s: int = Field(15, ge=5, le=600)
    refresh_s: float | None = Field(None, ge=1)
    pattern: list[int] = Field(default_factory=list)
    confirmed: bool = True


class Control(Table):
    watchdog: Watchdog
    take: list[Write] = Field(min_length=1)
    update: list[Write] = Field(min_length=1)
    keep_alive: list[Write] = Field(default_factory=list)
    every_poll: list[Write] = Field(default_factory=list)
    release: list[Write] = Field(min_length=1)
    start: list[Write] = Field(default_factory=list)
    stop: list[Write] = Field(default_factory=list)
    running: Condition | None = None
    percent_of: str | None = None
    limits: list[str] = Field(default_factory=list)
    can_charge: bool = False
    charge_limits: list[str] = Field(default_factory=list)
    blockers: list[Blocker] = Field(default_factory=list)

    @property
    def renewal(self) -> list[Write]:
        return self.keep_alive or self.update

    @property
    def sequences(self) -> list[list[Write]]:
        return [self.take, self.update, self.keep_alive, self.every_poll, self.release, self.start, self.stop]

    @property
    def writes(self) -> list[Write]:
        return [write for sequence in self.sequences for write in sequence]

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        for name, writes in (("take", self.take), ("update", self.update)):
            if not any(write.value in SETPOINT_VARIABLES for write in writes):
                raise ValueError(f"`{name}` never writes the setpoint: add a write of {SETPOINT_VARIABLES[0]!r}")
        if any(write.value == "setpoint_pct" for write in self.writes) and not self.percent_of:
            raise ValueError("setpoint_pct needs `percent_of`: name the point that holds 100% in kW")
        if (self.watchdog.kind == "toggle") != (len(self.watchdog.pattern) > 1):
            raise ValueError("a toggle watchdog, and no other, has a `pattern` of two or more values")
        for writes in (self.take, self.update) if self.can_charge else ():
            if not any(write.value in ("setpoint_kw", "setpoint_pct") or write.when == "charging" for write in writes):
                raise ValueError('can_charge needs a signed setpoint, or a write with when = "charging": add one')
        if any(sequence and sequence[-1].with_next for sequence in self.sequences):
            raise ValueError("the last write of a sequence cannot be `with_next`: remove that")
        return self


class Profile(Table):
    format: Annotated[int, PlainValidator(_format)] = Field(examples=[FORMAT])
    kind: Kind = Field(examples=['"meter"'])
    description: str = ""
    confidence: Literal["standard", "two sources", "one source", "derived", "experimental", "unstated"] = "unstated"
    sources: list[str] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    modbus: Modbus = Modbus.model_validate({})
    points: dict[
        str,
        Annotated[
            list[Point],
            BeforeValidator(lambda one: one if isinstance(one, list) else [one]),
            Field(min_length=1),
        ],
    ] = Field(max_length=200)
    """Each name lists its alternatives. The first whose model the device has is used."""
    derived: dict[str, Derived] = Field(default_factory=dict)
    control: Control | None = None

    @property
    def is_sunspec(self) -> bool:
        return any(point.models for points in self.points.values() for point in points)

    @property
    def essential(self) -> set[str]:
        """The points without which the device cannot be used."""
        names = set(REQUIRED_READINGS[self.kind])
        for name in names & set(self.derived):
            names |= set(self.derived[name].inputs) - set(self.derived[name].optional)
        if control := self.control:
            names |= {write.point for write in control.writes if not write.optional}
            names |= {*filter(None, [control.percent_of, control.running.point if control.running else None])}
        return names - set(self.derived)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.kind == "meter") == (self.control is not None):
            raise ValueError("a battery or fuel cell has a [control] table, and a meter has none")
        if both := set(self.points) & set(self.derived):
            raise ValueError(f"{min(both)} is in both [points] and [derived]: keep one")
        for name in REQUIRED_READINGS[self.kind]:
            if name not in self.points and name not in self.derived:
                raise ValueError(f"[points] lacks {name}, which every {self.kind} needs: add it")
        read = [name for derived in self.derived.values() for name in derived.inputs]
        read += [name for name in REQUIRED_READINGS[self.kind] if name in self.points]
        if control := self.control:
            conditions = [*control.blockers, *filter(None, [control.running])]
            read += [
                *control.limits,
                *control.charge_limits,
                *filter(None, [control.percent_of]),
                *(each.point for each in conditions),
            ]
            read += [write.point for write in control.writes if write.verify or write.restore]
        for name in [*read, *(write.point for write in (control.writes if control else []))]:
            if name not in self.points:
                raise ValueError(f"there is no point {name!r} in [points]: {suggest(name, self.points)}")
        for name, points in self.points.items():
            for point in points:
                self._check_point(name, point, name in read)
        return self

    def _check_point(self, name: str, point: Point, is_read: bool) -> None:
        if point.write_only and (is_read or point.scale_factor is not None):
            raise ValueError(f"[points] {name} is write_only, so it cannot be read, verified or scaled by a register")
        edges = [point.first, point.first + codec.size(point.type) - 1]
        edges += [] if point.scale_factor is None else [point.scale_factor]
        if max(edges) - min(edges) >= self.modbus.max_read:
            raise ValueError(f"[points] {name} does not fit in one read with its scale factor: raise max_read")
        if not (control := self.control):
            return
        if (point.table or self.modbus.table) == "input" and any(write.point == name for write in control.writes):
            raise ValueError(f'[points] {name} is written, but is an input register: give it table = "holding"')
        repeated = control.update + control.keep_alive + control.every_poll
        if point.flash and any(write.point == name and isinstance(write.value, str) for write in repeated):
            raise ValueError(f"[points] {name} is in flash, which a live setpoint would wear out: use another register")
