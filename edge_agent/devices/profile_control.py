"""The part of a profile that says how a device is commanded."""

from __future__ import annotations

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from edge_agent.devices.profile_points import Blocker, Condition
from edge_agent.errors import suggest
from edge_agent.toml_file import Table

Variable = Literal["setpoint_kw", "setpoint_pct", "magnitude_kw", "power_kw", "revert_s", "heartbeat", "reactive_kvar"]
SETPOINT_VARIABLES = ("setpoint_kw", "setpoint_pct", "magnitude_kw")


def _number_or_variable(value: object) -> object:
    if type(value) in (int, float) and abs(value) < 1e19:  # type: ignore[arg-type]
        return value
    if value not in get_args(Variable):
        raise ValueError(f"{value!r} is neither a number nor a variable: {suggest(str(value), get_args(Variable))}")
    return value


def _number_or_name(value: object) -> object:
    if isinstance(value, str) or (type(value) in (int, float) and abs(value) < 1e19):  # type: ignore[arg-type]
        return value
    raise ValueError(f"{value!r} is neither a number nor the name of a reading: give one of those")


def _not_zero(factor: float) -> float:
    if factor == 0:
        raise ValueError("a factor cannot be 0: write value = 0 instead")
    return factor


class Write(Table):
    point: str
    value: Annotated[float | Variable | None, PlainValidator(_number_or_variable)] = None
    reading: str | None = None
    factor: Annotated[float, AfterValidator(_not_zero)] = 1.0
    at_most: Annotated[float | str | None, PlainValidator(_number_or_name)] = None
    when: Literal["always", "discharging", "idle", "charging", "not-charging", "reactive"] = "always"
    only_if: Condition | None = None
    optional: bool = False
    if_changed: bool = False
    if_known: bool = False
    verify: bool = False
    with_next: bool = False
    restore: bool = False

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if (self.value is None) == (self.reading is None):
            raise ValueError("give either a `value`, or the `reading` that is to be written")
        if self.if_known and self.reading is None:
            raise ValueError("`if_known` is for a write that passes on a `reading`: remove it")
        if self.value == "reactive_kvar" and self.when != "reactive":
            raise ValueError('reactive_kvar is only for a site that asks for it: add when = "reactive"')
        return self

    @property
    def constant(self) -> float | None:
        return None if self.value is None or isinstance(self.value, str) else self.value * self.factor

    @property
    def is_needed(self) -> bool:
        """Whether a device that cannot take it is of no use at all."""
        return not (self.optional or self.only_if or self.when in ("charging", "reactive"))

    def applies(self, state: str) -> bool:
        return self.when in ("always", state) or (self.when == "not-charging" and state != "charging")


class Step(Table):
    """Of a start-up."""

    writes: list[Write] = Field(default_factory=list)
    until: Condition
    within_s: float = Field(ge=1, le=3600, examples=["60"])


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
    start_up: list[Step] = Field(default_factory=list, max_length=10)
    percent_of: str | None = None
    setpoint_adds: str | None = None
    limits: list[str] = Field(default_factory=list)
    can_charge: bool = False
    charge_limits: list[str] = Field(default_factory=list)
    blockers: list[Blocker] = Field(default_factory=list)
    charge_blockers: list[Blocker] = Field(default_factory=list)

    @property
    def renewal(self) -> list[Write]:
        return self.keep_alive or self.update

    @property
    def sequences(self) -> list[list[Write]]:
        steps = (step.writes for step in self.start_up)
        return [self.take, self.update, self.keep_alive, self.every_poll, self.release, self.start, self.stop, *steps]

    @property
    def writes(self) -> list[Write]:
        return [write for sequence in self.sequences for write in sequence]

    @property
    def start_s(self) -> float:
        """The longest that its start-up may take."""
        return sum(step.within_s for step in self.start_up)

    @property
    def has_reactive(self) -> bool:
        return any(write.value == "reactive_kvar" for write in self.take)

    @property
    def needed_readings(self) -> list[str]:
        conditions = [*filter(None, [self.running]), *(step.until for step in self.start_up)]
        return [*filter(None, [self.percent_of, self.setpoint_adds]), *(each.point for each in conditions)]

    @property
    def optional_readings(self) -> list[str]:
        """The writes that are marked `if_known` are made only while every one of these has a value."""
        return list(dict.fromkeys(write.reading for write in self.writes if write.if_known and write.reading))

    @property
    def readings(self) -> list[str]:
        """Each one that it refers to."""
        names = [*self.needed_readings, *self.limits, *self.charge_limits]
        names += [each.point for each in self.blockers + self.charge_blockers]
        for write in self.writes:
            named = (write.reading, write.at_most, write.only_if and write.only_if.point)
            names += [name for name in named if isinstance(name, str)]
            names += [write.point] if write.verify or write.restore or write.if_changed else []
        return names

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
        if self.start_up and (self.start or self.stop or self.running):
            raise ValueError("`start_up` is for a battery, and `start`, `stop` and `running` for a fuel cell: keep one")
        return self
