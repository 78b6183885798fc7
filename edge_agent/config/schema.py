"""The tables and keys of the site file."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from edge_agent.control.settings import Timing
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.profile import Profile, profile_named
from edge_agent.errors import suggest
from edge_agent.policies.ledger import Store, check_bounds
from edge_agent.policies.registry import policy_named
from edge_agent.tariff.charge import Billing, DemandCharge, Window, check_interval_minutes

MAX_RATING = 1e6


def _from_text(parse: Callable[[str], object]) -> PlainValidator:
    def validate(value: object) -> object:
        if not isinstance(value, str):
            raise ValueError(f"{value} is not text: put it in double quotes")
        return parse(value)

    return PlainValidator(validate)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        zones = available_timezones()
        city = name.strip().replace(" ", "_").lower().rpartition("/")[2]
        same_city = [zone for zone in zones if zone.lower().rpartition("/")[2] == city]
        example = "use an IANA name, such as 'Europe/Berlin' or 'UTC'"
        fix = suggest(min(same_city, key=len, default=name), zones, otherwise=example)
        raise ValueError(f"there is no time zone {name!r}: {fix}") from error


def _bounds(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2 or any(type(kw) not in (int, float) for kw in value):
        raise ValueError("it must be the lowest and the highest demand in kW: write it like [100, 600]")
    return check_bounds(*value)


def _policy(name: str) -> str:
    policy_named(name)
    return name


def _exactly_one(tables: list[Any]) -> list[Any]:
    if len(tables) != 1:
        raise ValueError(f"exactly one is supported, and the file has {len(tables)}: keep one")
    return tables


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class SiteTable(Table):
    timezone: Annotated[ZoneInfo, _from_text(_zone)] = Field(examples=['"Europe/Berlin"'])
    state_dir: str = Field("state", pattern=r"^[^\x00]+$")


class DeviceTable(Table):
    link: Annotated[Endpoint, _from_text(Endpoint.parse)] = Field(examples=['"tcp://127.0.0.1:5020"'])
    unit: int = Field(1, ge=0, le=255)
    base_address: int | None = Field(None, ge=0, le=0xFFFB)
    timeout_s: float = Field(1.0, ge=0.1, le=3)


class MeterTable(DeviceTable):
    profile: Annotated[Profile, _from_text(lambda name: profile_named(name, "meter"))] = Field(
        examples=['"sunspec-meter"']
    )
    max_lag_s: float = Field(Timing.max_lag_s, ge=0, le=15)


class StorageTable(DeviceTable):
    profile: Annotated[Profile, _from_text(lambda name: profile_named(name, "storage"))] = Field(
        examples=['"sunspec-der"']
    )
    power_kw: float = Field(gt=0, le=MAX_RATING, examples=["250"])
    energy_kwh: float = Field(gt=0, le=MAX_RATING, examples=["500"])
    reserve_pct: float = Field(Store.DEFAULT_RESERVE_PCT, ge=0, lt=100)
    efficiency: float = Field(Store.DEFAULT_EFFICIENCY, gt=0, le=1)
    revert_s: int = Field(int(Timing.revert_s), ge=5, le=300)

    @property
    def store(self) -> Store:
        return Store(self.power_kw, self.energy_kwh, self.reserve_pct, self.efficiency)


class ChargeTable(Table):
    name: str = Field("demand", max_length=100)
    interval_minutes: Annotated[int, AfterValidator(check_interval_minutes)] = 15
    window: Annotated[Window, _from_text(Window.parse)] = Field(examples=['"12:00-18:00"'])
    billing: Billing = "month"

    @field_validator("window")
    @classmethod
    def _holds_whole_intervals(cls, window: Window, info: ValidationInfo) -> Window:
        DemandCharge(window, info.data.get("interval_minutes", 1))
        return window


class PolicyTable(Table):
    name: Annotated[str, AfterValidator(_policy)] = "anytime"
    bounds_kw: Annotated[tuple[float, float] | None, PlainValidator(_bounds)] = None


class HttpTable(Table):
    listen: str | None = None


class SiteFile(Table):
    site: SiteTable
    meter: MeterTable
    storage: Annotated[list[StorageTable], AfterValidator(_exactly_one)]
    charge: Annotated[list[ChargeTable], AfterValidator(_exactly_one)]
    policy: PolicyTable = PolicyTable()
    http: HttpTable | None = None

    @model_validator(mode="after")
    def _shared_link_agrees(self) -> Self:
        storage = self.storage[0]
        if self.meter.link == storage.link and self.meter.timeout_s != storage.timeout_s:
            raise ValueError("[meter] and [[storage]] share a link, and so its timeout_s: give both the same")
        return self

    @property
    def demand_charge(self) -> DemandCharge:
        table = self.charge[0]
        return DemandCharge(
            table.window, table.interval_minutes, table.billing, self.site.timezone, table.name
        )
