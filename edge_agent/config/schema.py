"""The tables and keys of the site file."""

from __future__ import annotations

from collections import Counter
from itertools import combinations
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, field_validator, model_validator

from edge_agent.config.devices import DeviceTable, MeterTable, StorageTable
from edge_agent.config.northbound import HttpTable, MqttTable, ScadaTable
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.policies.guided import DEFAULT_RATIO_LIMIT
from edge_agent.policies.ledger import Ledger, Store, check_bounds
from edge_agent.policies.registry import canonical_name, policy_named
from edge_agent.tariff.charge import Billing, DemandCharge, Window, check_interval_minutes
from edge_agent.tariff.zones import zone_named
from edge_agent.toml_file import Table, from_text

MAX_UNITS = 16


def _bounds(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2 or any(type(kw) not in (int, float) for kw in value):
        raise ValueError("it must be the lowest and the highest demand in kW: write it like [100, 600]")
    return check_bounds(*value)


def _policy(name: str) -> str:
    policy_named(name)
    return canonical_name(name)


def _exactly_one(tables: list[Any]) -> list[Any]:
    if len(tables) != 1:
        raise ValueError(f"exactly one is supported, and the file has {len(tables)}: keep one")
    return tables


def _file_text(text: str) -> str:
    if "\ufffd" in text:
        raise ValueError("it is not UTF-8 text: save the file as UTF-8")
    if "\0" in text:
        raise ValueError("it has a null character: remove that")
    return text


class SiteTable(Table):
    timezone: Annotated[ZoneInfo, from_text(zone_named)] = Field(examples=['"Europe/Berlin"'])
    state_dir: Annotated[str, AfterValidator(_file_text)] = Field("state", min_length=1)


class ChargeTable(Table):
    name: Annotated[str, AfterValidator(_file_text)] = Field("demand", max_length=100)
    interval_minutes: Annotated[int, AfterValidator(check_interval_minutes)] = 15
    window: Annotated[Window, from_text(Window.parse)] = Field(examples=['"12:00-18:00"'])
    billing: Billing = "month"
    offset_s: float = Field(0.0, gt=-3600, lt=3600)

    @field_validator("window")
    @classmethod
    def _holds_whole_intervals(cls, window: Window, info: ValidationInfo) -> Window:
        DemandCharge(window, info.data.get("interval_minutes", 1))
        return window


class PolicyTable(Table):
    name: Annotated[str, AfterValidator(_policy)] = "anytime"
    bounds_kw: Annotated[tuple[float, float] | None, PlainValidator(_bounds)] = None
    ratio_limit: float = Field(DEFAULT_RATIO_LIMIT, ge=1, le=100)


class SiteFile(Table):
    site: SiteTable
    meter: MeterTable
    storage: list[StorageTable] = Field(min_length=1, max_length=MAX_UNITS)
    charge: Annotated[list[ChargeTable], AfterValidator(_exactly_one)]
    policy: PolicyTable = PolicyTable.model_validate({})
    http: HttpTable | None = None
    scada: ScadaTable | None = None
    mqtt: MqttTable | None = None

    @property
    def devices(self) -> list[DeviceTable]:
        return [self.meter, *self.storage]

    @property
    def demand_charge(self) -> DemandCharge:
        table = self.charge[0]
        return DemandCharge(table.window, table.interval_minutes, table.billing, self.site.timezone, table.name)

    @property
    def specs(self) -> list[UnitSpec]:
        """A unit without a name takes its kind's: battery, battery-2, fuel-cell."""
        seen: Counter[str] = Counter()
        specs = []
        for table in self.storage:
            kind = table.profile.data.kind
            seen[kind] += 1
            specs.append(table.spec(table.name or (kind if seen[kind] == 1 else f"{kind}-{seen[kind]}")))
        return specs

    @property
    def timing(self) -> Timing:
        """The slowest device sets the pace."""
        needs = [device.profile.data.modbus for device in self.devices]
        lag_s = max(self.meter.max_lag_s, *(modbus.lag_s for modbus in needs))
        return Timing(max(modbus.poll_s for modbus in needs), lag_s, self.meter.grace_s)

    def new_ledger(self) -> Ledger:
        return Ledger(self.demand_charge, Store.combined(spec.store for spec in self.specs), self.policy.bounds_kw)

    @model_validator(mode="after")
    def _devices_agree(self) -> Self:
        for one, other in combinations(self.devices, 2):
            if (one.link.host, one.link.port) == (
                other.link.host,
                other.link.port,
            ) and one.link != other.link:
                raise ValueError(f"the links {one.link} and {other.link} are one bus: give both the same settings")
        for one, other in combinations(self.storage, 2):
            if (one.link, one.peer.unit) == (other.link, other.peer.unit):
                raise ValueError(f"two [[storage]] tables are unit {one.peer.unit} at {one.link}: correct `unit`")
        names = [spec.name for spec in self.specs]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two [[storage]] tables have the name {twice[0]!r}: change one")
        if hasty := [spec for spec in self.specs if spec.revert_s < 1.5 * self.timing.poll_s]:
            raise ValueError(f"[[storage]] revert_s of {hasty[0].name} would expire between polls: raise it")
        return self
