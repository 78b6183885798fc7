"""The tables and keys of the site file."""

from __future__ import annotations

from collections import Counter
from itertools import combinations
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import check_bounds
from edge_agent.accounts.store import Recharge, Store
from edge_agent.config.devices import DeviceTable, MeterTable, StorageTable
from edge_agent.config.northbound import HttpTable, MqttTable, ScadaTable
from edge_agent.config.tariff import Charges, EnergyPrices, TariffTable, tariff_of
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.policies.clamp import DEFAULT_RATIO_LIMIT
from edge_agent.policies.registry import POLICIES, canonical_name, policy_named
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Tariff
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


def _file_text(text: str) -> str:
    if "\ufffd" in text:
        raise ValueError("it is not UTF-8 text: save the file as UTF-8")
    if "\0" in text:
        raise ValueError("it has a null character: remove that")
    return text


class SiteTable(Table):
    timezone: Annotated[ZoneInfo, from_text(zone_named)] = Field(examples=['"Europe/Berlin"'])
    state_dir: Annotated[str, AfterValidator(_file_text)] = Field("state", min_length=1)
    max_import_kw: float | None = Field(None, gt=0, le=1e7)
    max_export_kw: float = Field(0.0, ge=0, le=1e7)


class PolicyTable(Table):
    name: Annotated[str, AfterValidator(_policy)] = "anytime"
    bounds_kw: Annotated[tuple[float, float] | None, PlainValidator(_bounds)] = None
    ratio_limit: float = Field(DEFAULT_RATIO_LIMIT, ge=1, le=100)
    recharge: bool = True


class SiteFile(Table):
    site: SiteTable
    meter: MeterTable
    storage: list[StorageTable] = Field(min_length=1, max_length=MAX_UNITS)
    tariff: TariffTable = TariffTable.model_validate({})
    charge: Charges
    energy: EnergyPrices = Field(default_factory=list)
    policy: PolicyTable = PolicyTable.model_validate({})
    http: HttpTable | None = None
    scada: ScadaTable | None = None
    mqtt: MqttTable | None = None

    @property
    def devices(self) -> list[DeviceTable]:
        return [self.meter, *self.storage]

    @property
    def billed(self) -> Tariff:
        return tariff_of(self.tariff, self.charge, self.energy, self.site.timezone)

    @property
    def demand_charge(self) -> DemandCharge:
        """Every billed hour, as one charge."""
        return self.billed.hours

    @property
    def specs(self) -> list[UnitSpec]:
        """A unit without a name takes its kind's: battery, battery-2, fuel-cell."""
        seen: Counter[str] = Counter()
        specs = []
        for table in self.storage:
            kind = table.profile.data.kind
            seen[kind] += 1
            specs.append(
                table.spec(table.name or (kind if seen[kind] == 1 else f"{kind}-{seen[kind]}"), self.policy.recharge)
            )
        return specs

    @property
    def timing(self) -> Timing:
        """The slowest device sets the pace."""
        needs = [device.profile.data.modbus for device in self.devices]
        lag_s = max(self.meter.max_lag_s, *(modbus.lag_s for modbus in needs))
        return Timing(max(modbus.poll_s for modbus in needs), lag_s, self.meter.grace_s)

    def new_accounts(self) -> Accounts:
        specs, recharge = self.specs, None
        if power_kw := sum(spec.charge_kw for spec in specs):
            efficiency = sum(spec.charge_kw * spec.store.efficiency**2 for spec in specs) / power_kw
            recharge = Recharge(
                power_kw,
                efficiency,
                self.site.max_import_kw,
                self.site.max_export_kw,
                POLICIES[self.policy.name].trades,
            )
        return Accounts(self.billed, Store.combined(spec.store for spec in specs), self.policy.bounds_kw, recharge)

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
        if POLICIES[self.policy.name].trades and any(spec.stack for spec in self.specs):
            raise ValueError('[policy] economic does not know what fuel costs: with a fuel cell, use name = "guided"')
        return self
