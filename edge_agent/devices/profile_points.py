"""The part of a profile that says how a device is read."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from edge_agent.devices import codec
from edge_agent.devices.link import Peer, RegisterTable
from edge_agent.toml_file import Table

Register = Annotated[int, Field(ge=0, le=0xFFFF)]
Bit = Annotated[int, Field(ge=0, le=63)]


class Modbus(Table):
    unit: int = Field(1, ge=0, le=255)
    base_address: int | None = Field(None, ge=0, le=0xFFFB)
    table: RegisterTable = "holding"
    word_order: codec.WordOrder = "high-first"
    missing: codec.Markers = "none"
    max_read: int = Field(125, ge=1, le=125)
    max_gap: int = Field(0, ge=0, le=125)
    write_function: Literal[6, 16] = 16
    timeout_s: float = Field(1.0, ge=0.1, le=10)
    spacing_s: float = Field(0.0, ge=0, le=2)
    settle_s: float = Field(0.0, ge=0, le=10)
    after_write_s: float = Field(0.0, ge=0, le=2)
    poll_s: float = Field(1.0, ge=1, le=10)
    lag_s: float = Field(0.0, ge=0, le=15)

    def peer(self, unit: int | None = None, timeout_s: float | None = None) -> Peer:
        unit = self.unit if unit is None else unit
        return Peer(unit, timeout_s or self.timeout_s, self.spacing_s, self.settle_s, self.after_write_s)


class Point(Table):
    """value = register x 10^(register at `scale_factor`) x `scale` x each point of `times`"""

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
    bits: list[Bit] = Field(default_factory=list, min_length=2, max_length=2)
    codes: list[float] = Field(default_factory=list, max_length=256)
    times: list[str] = Field(default_factory=list, max_length=4)
    every_s: float = Field(0.0, ge=0, le=3600)

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        by_model = bool(self.models) and self.offset is not None
        if (self.address is not None) == by_model or (not by_model and (self.models or self.offset is not None)):
            raise ValueError("give either `address`, or SunSpec `models` with an `offset`")
        if self.first + codec.size(self.type) > 0x10000:
            raise ValueError(f"a {self.type} at {self.first} runs past the last register: use the wire address")
        if not 1e-12 <= abs(self.scale) <= 1e12:
            raise ValueError(f"`scale` cannot be {self.scale:g}: give what one count is worth, in the name's unit")
        if (self.bits or self.codes) and self.type.startswith("float"):
            raise ValueError(f"a {self.type} has no `bits` or `codes`: give an integer type")
        if self.bits and not self.bits[0] <= self.bits[1] < 16 * codec.size(self.type):
            raise ValueError(f"`bits` are the lowest and the highest bit of the {self.type}: write them like [4, 6]")
        return self

    @property
    def first(self) -> int:
        """Its address, or its offset from its model's ID."""
        return self.address if self.address is not None else self.offset or 0

    def number_in(self, raw: float) -> float | None:
        """What the register holds, before any scale. None for a code that is not listed."""
        if self.bits:
            lowest, highest = self.bits
            raw = int(raw) % (2 << highest) >> lowest
        if self.codes:
            return self.codes[int(raw)] if 0 <= raw < len(self.codes) else None
        return raw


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


class Condition(Table):
    point: str
    one_of: list[float] = Field(default_factory=list)
    none_of: list[float] = Field(default_factory=list)
    lacks_bit: Bit | None = None
    has_bit: Bit | None = None
    is_missing: bool | None = None

    @model_validator(mode="after")
    def _has_one_test(self) -> Self:
        tests = (self.one_of or None, self.none_of or None, self.lacks_bit, self.has_bit, self.is_missing)
        if sum(test is not None for test in tests) != 1:
            raise ValueError("give exactly one of `one_of`, `none_of`, `has_bit`, `lacks_bit` and `is_missing`")
        return self

    def holds(self, value: float | None) -> bool:
        if self.is_missing is not None:
            return (value is None) == self.is_missing
        if value is None:
            return False
        if self.has_bit is not None:
            return bool(int(value) >> self.has_bit & 1)
        if self.lacks_bit is not None:
            return not int(value) >> self.lacks_bit & 1
        return value in self.one_of if self.one_of else value not in self.none_of


class Blocker(Condition):
    reason: str
