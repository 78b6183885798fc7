"""The [meter] and [[storage]] tables of the site file."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import fields
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PlainValidator,
    PrivateAttr,
    TypeAdapter,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from edge_agent.accounts.ratings import StorageRating
from edge_agent.control.settings import FuelCellSpec, Timing, UnitSpec
from edge_agent.devices.catalog import STORAGE_KINDS, NamedProfile, find_profile
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.link import Peer
from edge_agent.devices.meter import Invert
from edge_agent.devices.profile import BMS, Kind
from edge_agent.devices.profile_control import Control
from edge_agent.devices.readiness import unwritten_limits
from edge_agent.devices.storage_settings import StorageSettings
from edge_agent.toml_file import Table, from_text

MAX_RATING = 1e6
MAX_METERS = 8
FUEL_CELL_KEYS = tuple(field.name for field in fields(FuelCellSpec))


def _profile_of(kinds: Collection[Kind]) -> PlainValidator:
    def validate(name: object, info: ValidationInfo) -> NamedProfile:
        if not isinstance(name, str):
            raise ValueError(f"{name} is not text: put it in double quotes")
        return find_profile(name, kinds, (info.context or {}).get("folder"))

    return PlainValidator(validate)


def _invert_of(*parts: str) -> PlainValidator:
    def validate(value: object) -> object:
        if not isinstance(value, bool) and value not in parts:
            raise ValueError(f"{value!r} is not known: use true, false or {' or '.join(map(repr, parts))}")
        return value

    return PlainValidator(validate)


class DeviceTable(Table):
    profile: NamedProfile
    """A shipped profile's name, or your own file."""
    link: Annotated[Endpoint, from_text(Endpoint.parse)] = Field(examples=['"tcp://127.0.0.1:5020"'])
    """Where the device is."""
    unit: int | None = Field(None, ge=0, le=255)
    """The Modbus unit id, if not the profile's."""
    base_address: int | None = Field(None, ge=0, le=0xFFFB)
    """Where a SunSpec marker is, if not at 40000, 0, 50000 or 4096."""
    timeout_s: float | None = Field(None, ge=0.1, le=10)
    """The wait for a reply, if not the profile's."""

    @property
    def peer(self) -> Peer:
        return self.profile.data.modbus.peer(self.unit, self.timeout_s)

    @property
    def wanted(self) -> set[str]:
        """The points that the agent polls."""
        return self.profile.data.in_use


class MeterTable(DeviceTable):
    profile: Annotated[NamedProfile, _profile_of(["meter"])] = Field(examples=['"sunspec-meter"'])
    ct_ratio: float = Field(1.0, gt=0, le=1e5)
    """Multiplies power and energy. Leave it if the meter shows the primary side."""
    pt_ratio: float = Field(1.0, gt=0, le=1e5)
    """Likewise."""
    invert: Annotated[Invert, _invert_of("power")] = False
    """`true` for reversed CTs. `"power"` leaves the counters as they are."""
    max_lag_s: float = Field(Timing.max_lag_s, ge=0, le=15)
    """The most by which its readings and the inverter's differ in age."""
    grace_s: float = Field(Timing.grace_s, ge=0, le=120)
    """How long the setpoint is held when the meter is lost."""
    _others: tuple[MeterTable, ...] = PrivateAttr(())

    @property
    def has_reactive(self) -> bool:
        return "reactive_kvar" in (*self.profile.data.points, *self.profile.data.derived)

    @property
    def with_others(self) -> list[MeterTable]:
        """The first meter carries those that are added to it."""
        return [self, *self._others]

    def adding(self, others: Collection[MeterTable]) -> MeterTable:
        first = self.model_copy()
        first._others = tuple(others)
        return first


def _one_or_several(value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if not isinstance(value, list):
        return validate(value)
    several: TypeAdapter[list[MeterTable]] = TypeAdapter(
        Annotated[list[MeterTable], Field(min_length=1, max_length=MAX_METERS)]
    )
    first, *others = several.validate_python(value, context=info.context)
    return first.adding(others)


Meters = Annotated[MeterTable, WrapValidator(_one_or_several)]


class BmsTable(DeviceTable):
    profile: Annotated[NamedProfile, _profile_of(["bms"])] = Field(examples=['"sunspec-bms"'])

    @property
    def wanted(self) -> set[str]:
        return set(self.profile.data.points)


class StorageTable(DeviceTable):
    profile: Annotated[NamedProfile, _profile_of(STORAGE_KINDS)] = Field(examples=['"sunspec-der"'])
    name: str | None = Field(None, min_length=1, max_length=40)
    """Its energy is counted under this. Default: `battery`, `battery-2`, `fuel-cell`."""
    power_kw: float = Field(gt=0, le=MAX_RATING, examples=["250"])
    """The most that it is ever told to give."""
    energy_kwh: float = Field(gt=0, le=MAX_RATING, examples=["500"])
    """From the nameplate. For a fuel cell, a full tank, or a window's allowance of piped gas."""
    charge_kw: float | None = Field(None, ge=0, le=MAX_RATING)
    """The most that it takes. Default: `power_kw`, but 0 with `allow_no_watchdog`."""
    reserve_pct: float = Field(StorageRating.DEFAULT_RESERVE_PCT, ge=0, lt=100)
    """The state of charge that is never drawn on."""
    efficiency: float | None = Field(None, gt=0, le=1)
    """One way. Default: 0.95, and 1 for a fuel cell."""
    wear_cost_per_kwh: float = Field(0.0, ge=0, le=MAX_RATING)
    """The battery's price over the kWh that it will deliver in its life. `economic` trades only for a greater gain."""
    revert_s: int | None = Field(None, ge=5, le=600)
    """Its watchdog's timeout, if not the profile's."""
    invert: Annotated[Invert, _invert_of("power", "setpoint")] = False
    """`"power"`, `"setpoint"`, or `true` for both."""
    hybrid: bool | None = None
    """Whether PV feeds the same terminals. Default: true of general SunSpec inverters."""
    bms: BmsTable | None = None
    """For a bare converter: a table with its BMS's `profile` and `link`."""
    reactive_kvar: float | None = None
    """Supplied while in control, where the profile allows. `commission` does not check its sign."""
    rating_kva: float | None = Field(None, gt=0, le=MAX_RATING)
    """Instead, cancel the site's kvar within this rating, under a charge on kVA."""
    allow_no_watchdog: bool = False
    """Accept that the last setpoint stays in force if the agent dies."""
    allow_failed_commission: bool = False
    """Run although `commission` failed."""
    flash_writes_per_day: int = Field(StorageSettings.flash_writes_per_day, ge=2, le=1000)
    """Past this, control is not taken again that UTC day. Half is kept for peaks."""
    startup_s: float | None = Field(None, ge=0, le=43_200)
    """A fuel cell's start-up time."""
    min_power_kw: float | None = Field(None, ge=0)
    """Its least output."""
    ramp_up_kw_per_s: float | None = Field(None, gt=0)
    """Its fastest rise."""
    ramp_down_kw_per_s: float | None = Field(None, gt=0)
    """Its fastest fall."""
    min_run_s: float | None = Field(None, ge=0, le=86_400)
    """Its shortest run."""
    min_rest_s: float | None = Field(None, ge=0, le=86_400)
    """Its shortest rest. It needs all six."""

    @property
    def control(self) -> Control:
        assert self.profile.data.control
        return self.profile.data.control

    @property
    def settings(self) -> StorageSettings:
        revert_s = self.revert_s or self.control.watchdog.timeout_s
        kvar = 0.0 if self.rating_kva else self.reactive_kvar
        return StorageSettings(
            self.power_kw, revert_s, self.invert, self.allow_no_watchdog, self.flash_writes_per_day, kvar
        )

    def spec(self, name: str, recharge: bool = True) -> UnitSpec:
        fuel_cell = None if self.startup_s is None else FuelCellSpec(*(getattr(self, key) for key in FUEL_CELL_KEYS))
        efficiency = self.efficiency or (1.0 if fuel_cell else StorageRating.DEFAULT_EFFICIENCY)
        spare_kvar = math.sqrt(self.rating_kva**2 - self._most_kw**2) if self.rating_kva else 0.0
        store = StorageRating(
            self.power_kw, self.energy_kwh, self.reserve_pct, efficiency, self.wear_cost_per_kwh, spare_kvar
        )
        # A charging setpoint that never lapses could set the month's peak, so that has to be asked for.
        usual_kw = self.power_kw if self.control.can_charge and not (fuel_cell or self.allow_no_watchdog) else 0.0
        charge_kw = usual_kw if self.charge_kw is None else self.charge_kw
        return UnitSpec(
            name,
            store,
            self.settings.revert_s,
            fuel_cell,
            charge_kw if recharge else 0.0,
            self._may_have_pv,
            self.control.start_s,
        )

    @property
    def bms_warning(self) -> str | None:
        """Say which limits the converter will not be given, if its BMS's profile lacks any."""
        if not (self.bms and (lacking := self._lacking_in_bms)):
            return None
        return f"{unwritten_limits(self.control, lacking)}, or add what is missing to {self.bms.profile.name}"

    @property
    def _lacking_in_bms(self) -> list[str]:
        given = {*self.bms.profile.data.points, *self.bms.profile.data.derived} if self.bms else set()
        return [name for name in self.profile.data.from_bms if name not in given]

    @property
    def _most_kw(self) -> float:
        return max(self.power_kw, self.charge_kw or 0.0)

    @property
    def _may_have_pv(self) -> bool:
        """Unless the file says, only a general SunSpec inverter may. One that the agent starts is a battery's own."""
        if self.hybrid is not None:
            return self.hybrid
        profile, control = self.profile.data, self.control
        return profile.kind == "battery" and profile.has_ac_power and not (control.start_up or control.setpoint_adds)

    @model_validator(mode="after")
    def _can_spare_kvar(self) -> Self:
        if self.rating_kva is None:
            return self
        if not self.control.has_reactive:
            raise ValueError(f"{self.profile.name} takes no reactive setpoint: remove rating_kva")
        if self.reactive_kvar is not None or self.hybrid:
            raise ValueError("rating_kva does not go with a fixed reactive_kvar, or with PV on the inverter: keep one")
        if self.rating_kva <= self._most_kw:
            raise ValueError(
                "rating_kva leaves no reactive power beside power_kw and charge_kw: lower those, or remove it"
            )
        return self

    @model_validator(mode="after")
    def _has_its_bms(self) -> Self:
        name, needs = self.profile.name, self.profile.data.from_bms
        if needs and not self.bms:
            raise ValueError(
                f"{name} is a bare converter, which needs its battery's limits: add "
                'bms = { profile = "sunspec-bms", link = "tcp://HOST:PORT" }'
            )
        if self.bms and not needs:
            raise ValueError(f"{name} reads its own battery: remove bms")
        lacking = [each for each in self._lacking_in_bms if BMS + each not in self.control.optional_readings]
        if self.bms and lacking:
            raise ValueError(f"{name} needs {', '.join(lacking)} of its BMS: add to {self.bms.profile.name}")
        return self

    @model_validator(mode="after")
    def _suits_its_profile(self) -> Self:
        given = [key for key in FUEL_CELL_KEYS if getattr(self, key) is not None]
        if self.profile.data.kind == "battery" and given:
            raise ValueError(f"{given[0]} is for a fuel cell, and {self.profile.name} is a battery: remove it")
        if self.profile.data.kind == "fuel-cell" and (lacking := [key for key in FUEL_CELL_KEYS if key not in given]):
            raise ValueError(f"a fuel cell needs {', '.join(lacking)}: add each from its data sheet")
        if self.hybrid and given:
            raise ValueError(f"hybrid is for a battery inverter with PV, and {self.profile.name} is not: remove it")
        if self.hybrid and self.control.setpoint_adds:
            raise ValueError(f"{self.profile.name} reads its PV from the device: remove hybrid")
        if self.reactive_kvar is not None and not self.control.has_reactive:
            raise ValueError(f"{self.profile.name} takes no reactive setpoint: remove reactive_kvar")
        if abs(self.reactive_kvar or 0) > self.power_kw:
            raise ValueError("reactive_kvar is above power_kw: lower it")
        if self.charge_kw and (given or not self.control.can_charge):
            raise ValueError(f"{self.profile.name} cannot be told to charge: remove charge_kw")
        if (self.min_power_kw or 0) > self.power_kw:
            raise ValueError("min_power_kw is above power_kw: lower it")
        if self.name is not None and not self.name.isprintable():
            raise ValueError("name has a control character: use plain text")
        if self.invert in (True, "setpoint") and any(write.value == "magnitude_kw" for write in self.control.take):
            raise ValueError(f'the setpoint of {self.profile.name} has no sign to invert: use invert = "power"')
        for write in self.control.take:
            step_s = self.profile.data.points[write.point][0].scale
            if write.value == "revert_s" and step_s > 1 and self.settings.revert_s % step_s:
                raise ValueError(
                    f"the timer of {self.profile.name} has steps of {step_s:g} s: make revert_s a multiple"
                )
        return self
