"""The tables and keys of the site file."""

from __future__ import annotations

import math
from collections import Counter
from itertools import combinations
from pathlib import Path
from typing import Annotated, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import check_bounds
from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.config.devices import DeviceTable, Meters, MeterTable, StorageTable
from edge_agent.config.northbound import HttpTable, MqttTable, ScadaTable
from edge_agent.config.notify import NotifyTable
from edge_agent.config.tariff import Charges, EnergyPrices, TariffTable, check_together, tariff_of
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.devices.bus import busy_s
from edge_agent.devices.endpoint import Endpoint
from edge_agent.policies.registry import POLICIES, canonical_name, planner_named
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.zones import zone_named
from edge_agent.toml_file import Table, from_text

MAX_UNITS = 16
LONGEST_POLL_S = 10


class BusLoad(NamedTuple):
    link: Endpoint
    reading_s: float
    total_s: float

    def __str__(self) -> str:
        return f"one poll of the devices on {self.link} takes about {self.total_s:.1f} s"

    @property
    def fix(self) -> str:
        is_serial = self.link.scheme == "rtu"
        return f"{'raise its baud rate, or ' * is_serial}give {'some' if is_serial else 'each'} of them another link"


def _bounds(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2 or any(type(kw) not in (int, float) for kw in value):
        raise ValueError("it must be the lowest and the highest demand in kW: write it like [100, 600]")
    return check_bounds(*value)


def _policy(name: str) -> str:
    planner_named(name)
    return canonical_name(name)


def _file_text(text: str) -> str:
    if "\ufffd" in text:
        raise ValueError("it is not UTF-8 text: save the file as UTF-8")
    if "\0" in text:
        raise ValueError("it has a null character: remove that")
    return text


class SiteTable(Table):
    timezone: Annotated[ZoneInfo, from_text(zone_named)] = Field(examples=['"Europe/Berlin"'])
    """The IANA zone of the tariff's hours."""
    state_dir: Annotated[str, AfterValidator(_file_text)] = Field("state", min_length=1)
    """Holds the database and the control socket."""
    max_import_kw: float | None = Field(None, gt=0, le=1e7)
    """Recharging stays under this import. Default: the highest known load."""
    max_export_kw: float = Field(0.0, ge=0, le=1e7)
    """How far `economic` may discharge into export. It is not export protection."""
    shadow: bool = False
    """Decide and record, but write to no device."""


class PolicyTable(Table):
    name: Annotated[str, AfterValidator(_policy)] = "anytime"
    """Or `guided`, `economic`, `anytime-depleting` or `pursuit`."""
    bounds_kw: Annotated[tuple[float, float] | None, PlainValidator(_bounds)] = None
    """The lowest and highest demand expected in billed hours, without the storage. Default: learned."""
    ratio_limit: float | None = Field(None, ge=1, le=100)
    """The ratio that `guided` and `economic` keep. Default: [chosen each period](algorithm.md#the-guarantee)."""
    recharge: bool = True
    """With `false`, the battery's own schedule must refill it."""


class SiteFile(Table):
    site: SiteTable
    meter: Meters
    storage: list[StorageTable] = Field(min_length=1, max_length=MAX_UNITS)
    tariff: TariffTable = TariffTable.model_validate({})
    charge: Charges
    energy: EnergyPrices = Field(default_factory=list)
    policy: PolicyTable = PolicyTable.model_validate({})
    http: HttpTable | None = None
    scada: ScadaTable | None = None
    mqtt: MqttTable | None = None
    notify: NotifyTable | None = None
    _source: Path | None = None

    @property
    def source(self) -> Path | None:
        """The file that this was read from, for a child process to read too."""
        return self._source

    def read_from(self, path: Path) -> Self:
        self._source = path.absolute()
        return self

    @property
    def devices(self) -> list[DeviceTable]:
        """The first meter, and then each unit."""
        return [self.meter, *self.storage]

    @property
    def meters(self) -> list[MeterTable]:
        return self.meter.with_others

    @property
    def all_devices(self) -> list[DeviceTable]:
        """`devices`, then the other meters, then each BMS."""
        return [*self.devices, *self.meters[1:], *(table.bms for table in self.storage if table.bms)]

    def polled(self, device: DeviceTable) -> set[str]:
        """A meter's reactive power is read only where it is billed."""
        is_billed = (
            isinstance(device, MeterTable) and device.has_reactive and any(each.kva_share for each in self.charge)
        )
        return device.wanted | device.profile.data.points_behind(["reactive_kvar"]) if is_billed else device.wanted

    @property
    def busiest_link(self) -> BusLoad:
        loads: dict[Endpoint, BusLoad] = {}
        for device in self.all_devices:
            reading_s, writing_s = busy_s(device.profile.data, self.polled(device), device.link)
            link, read_s, total_s = loads.get(device.link, (device.link, 0.0, 0.0))
            loads[link] = BusLoad(link, read_s + reading_s, total_s + reading_s + writing_s)
        return max(loads.values(), key=lambda load: load.total_s)

    @property
    def slow_link(self) -> str | None:
        """Why the loop is slower than any of its devices would make it."""
        load, poll_s = self.busiest_link, self.timing.poll_s
        if poll_s <= max(device.profile.data.modbus.poll_s for device in self.all_devices):
            return None
        is_shared = sum(device.link == load.link for device in self.all_devices) > 1
        fix = f": to poll faster, {load.fix}" if is_shared or load.link.scheme == "rtu" else ""
        return f"{load}, so the loop polls every {poll_s:g} s{fix}"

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
        """The slowest device or link sets the pace."""
        needs, load = [device.profile.data.modbus for device in self.all_devices], self.busiest_link
        poll_s = max(math.ceil(load.total_s), *(modbus.poll_s for modbus in needs))
        lags_s = [*(meter.max_lag_s for meter in self.meters), *(modbus.lag_s for modbus in needs), load.reading_s]
        return Timing(float(poll_s), max(lags_s), min(meter.grace_s for meter in self.meters))

    def new_accounts(self) -> Accounts:
        specs, recharge = self.specs, None
        if power_kw := sum(spec.charge_kw for spec in specs):
            efficiency = sum(spec.charge_kw * spec.store.efficiency**2 for spec in specs) / power_kw
            batteries = [spec.store for spec in specs if not spec.fuel_cell]
            recharge = Recharge(
                power_kw,
                efficiency,
                self.site.max_import_kw,
                self.site.max_export_kw,
                POLICIES[self.policy.name].trades,
                StorageRating.combined(batteries) if len(batteries) < len(specs) else None,
            )
        return Accounts(
            self.billed, StorageRating.combined(spec.store for spec in specs), self.policy.bounds_kw, recharge
        )

    @model_validator(mode="after")
    def _tariff_agrees(self) -> Self:
        check_together(self.tariff, self.charge, self.energy)
        lacking = [meter.profile.name for meter in self.meters if not meter.has_reactive]
        if any(table.rating_kva for table in self.storage) and (lacking or not self.billed.reactive_charge):
            raise ValueError("[[storage]] rating_kva needs a charge on kVA, and a meter that reads kvar: remove it")
        if lacking and not self.tariff.power_factor and (charge := self.billed.reactive_charge):
            raise ValueError(
                f"{charge.name} needs the reactive power, which the profile {lacking[0]} does not read: add "
                "reactive_kvar to a copy of it, or state the load's power_factor under [tariff]"
            )
        return self

    @model_validator(mode="after")
    def _devices_agree(self) -> Self:
        for one, other in combinations(self.all_devices, 2):
            if (one.link.host, one.link.port) == (
                other.link.host,
                other.link.port,
            ) and one.link != other.link:
                raise ValueError(f"the links {one.link} and {other.link} are one bus: give both the same settings")
        for one, other in combinations(self.storage, 2):
            if (one.link, one.peer.unit) == (other.link, other.peer.unit):
                raise ValueError(f"two [[storage]] tables are unit {one.peer.unit} at {one.link}: correct `unit`")
        for one, other in combinations(self.meters, 2):
            if (one.link, one.peer.unit, one.base_address) == (other.link, other.peer.unit, other.base_address):
                raise ValueError(f"two [[meter]] tables are unit {one.peer.unit} at {one.link}: correct `unit`")
        if (load := self.busiest_link).total_s > LONGEST_POLL_S:
            raise ValueError(f"{load}, and the loop needs one every {LONGEST_POLL_S} s: {load.fix}")
        names = [spec.name for spec in self.specs]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two [[storage]] tables have the name {twice[0]!r}: change one")
        poll_s = self.timing.poll_s
        if hasty := [spec for spec in self.specs if spec.revert_s < 1.5 * poll_s]:
            raise ValueError(
                f"[[storage]] revert_s of {hasty[0].name} would expire between polls, which are {poll_s:g} s apart: "
                "raise it"
            )
        return self
