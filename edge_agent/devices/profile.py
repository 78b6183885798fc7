"""Device profiles: the TOML files in device_profiles/. docs/devices.md describes the format."""

from __future__ import annotations

import tomllib
from functools import cache
from importlib.resources import files
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, model_validator

from edge_agent.devices.codec import PointType
from edge_agent.errors import suggest

Kind = Literal["meter", "storage"]

REQUIRED_POINTS: dict[Kind, tuple[str, ...]] = {"meter": ("power_kw",), "storage": ("power_kw", "soc_pct")}


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Point(_Table):
    """value = register x 10^(register at `scale_factor`) x `scale`. Offsets count from the model's ID."""

    label: str
    models: tuple[int, ...]
    offset: int
    type: PointType
    scale_factor: int | None = None
    scale: float = 1.0
    zero_is_missing: bool = False


class Write(_Table):
    point: str
    value: float | Literal["setpoint_kw", "revert_s", "heartbeat"]
    optional: bool = False
    """Skipped on a device that lacks the point or refuses the write."""
    verify: bool = False
    """Read back before the next write, and watched for as long as control is held."""


class Blocker(_Table):
    """A state in which the device must not be commanded."""

    point: str
    reason: str
    equals: int | None = None
    lacks_bit: int | None = None

    def applies(self, value: float | None) -> bool:
        if value is None:
            return False
        return value == self.equals or (self.lacks_bit is not None and not int(value) >> self.lacks_bit & 1)


class Control(_Table):
    take: tuple[Write, ...]
    update: tuple[Write, ...]
    keep_alive: tuple[Write, ...]
    every_poll: tuple[Write, ...] = ()
    release: tuple[Write, ...]
    limits: tuple[str, ...] = ()
    """Points, in kW, of which the least is the live discharge limit."""
    blockers: tuple[Blocker, ...] = ()

    @property
    def writes(self) -> tuple[Write, ...]:
        return self.take + self.update + self.keep_alive + self.every_poll + self.release


class Profile(_Table):
    format: Literal[1]
    kind: Kind
    description: str
    sources: tuple[str, ...]
    points: dict[str, tuple[Point, ...]]
    """Each name lists its alternatives. The first whose model the device has is used."""
    control: Control | None = None

    @model_validator(mode="after")
    def _points_exist(self) -> Self:
        if (self.kind == "storage") != (self.control is not None):
            raise ValueError("a storage profile, and no other, has a [control] table")
        named = set(REQUIRED_POINTS[self.kind])
        if self.control:
            named |= {
                *self.control.limits,
                *(use.point for use in self.control.writes + self.control.blockers),
            }
        if unknown := named - set(self.points):
            raise ValueError(f"[points] lacks {', '.join(sorted(unknown))}")
        return self


@cache
def _shipped() -> dict[str, Profile]:
    return {
        file.name.removesuffix(".toml"): Profile.model_validate(tomllib.loads(file.read_text("utf-8")))
        for file in files("device_profiles").iterdir()
        if file.name.endswith(".toml")
    }


def profile_named(name: str, kind: Kind) -> Profile:
    profiles = {known: profile for known, profile in _shipped().items() if profile.kind == kind}
    if name not in profiles:
        raise ValueError(f"there is no {kind} profile {name!r}: {suggest(name, profiles)}")
    return profiles[name]
