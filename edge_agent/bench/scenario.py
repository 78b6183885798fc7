"""The format of a scenario file."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from edge_agent.config.schema import SiteFile
from edge_agent.errors import UserError, suggest
from edge_agent.status.alarm_kinds import KINDS as ALARM_KINDS
from edge_agent.toml_file import Table, from_text, read_tables, validated
from sim_devices.site import wired

SHIPPED = Path(__file__).with_name("scenarios")
MAX_POLLS = 2_000_000
MAX_FAULTS = 100_000
SIMULATED_TIMEOUT_S = 0.2

MeterFault = Literal[
    "false-counter",
    "counter-wraps",
    "meter-swapped",
    "false-power",
    "power-wraps",
    "power-scaled",
    "meter-scaled",
    "slow-refresh",
    "frozen",
    "reversed-cts",
    "outage",
    "export-limiter",
]
LinkFault = Literal[
    "silent",
    "unplugged",
    "late-reply",
    "short-replies",
    "echo",
    "one-client",
    "needs-settling",
    "needs-spacing",
    "gateway-exception",
    "stale-connection",
    "models-move",
]
StorageFault = Literal[
    "drops-mode",
    "ignores-setpoint",
    "wrong-direction",
    "charges-itself",
    "draws",
    "slow-report",
    "derated",
    "weak",
    "slow-ramp",
    "dead-time",
    "report-scaled",
    "soc-jump",
    "gauge-stuck",
    "false-gauge",
    "gauge-error",
    "cuts-off",
    "stops-charging",
    "pv",
    "backup",
    "no-timer",
    "meddled",
]
AgentFault = Literal[
    "killed",
    "restarted",
    "stalled",
    "solver-fails",
    "step-fails",
    "clock-error",
    "clock-unset",
    "disk-full",
    "database-damaged",
    "other-settings",
    "set-peak",
]
StatusQuantity = Literal["alarms", "energy_left_kwh", "period_peak_kw", "period_peak_without_kw"]
FROM_STATUS = get_args(StatusQuantity)
Quantity = Literal[
    "storage_kw",
    "grid_kw",
    "peak_kw",
    "discharged_kwh",
    "reversals",
    "flash_writes",
    "clients",
    "account_error_pct",
    "recorded_intervals",
    "events",
    StatusQuantity,
]

_ANY = (-1e12, 1e12)
_VALUES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("false-counter", "meter-swapped", "false-power", "meddled"), _ANY),
    **dict.fromkeys(("needs-settling", "needs-spacing", "clock-error"), _ANY),
    **dict.fromkeys(("counter-wraps", "derated", "soc-jump"), (0, 1e12)),
    **dict.fromkeys(("power-wraps", "charges-itself", "weak", "pv", "set-peak"), (0, 1e6)),
    **dict.fromkeys(("draws", "export-limiter"), (0, 1e6)),
    **dict.fromkeys(("false-gauge", "cuts-off", "stops-charging"), (0, 100)),
    **dict.fromkeys(("power-scaled", "report-scaled", "gauge-error"), (-100, 100)),
    **dict.fromkeys(("meter-scaled", "slow-ramp"), (0.01, 100)),
    "models-move": (1, 1000),
    **dict.fromkeys(("slow-refresh", "slow-report", "dead-time"), (0, 600)),
}
"""The faults that need a `value`, and its range."""
_PASSED_ON = ("tariff", "energy")
_SITE_DEFAULTS: dict[str, Any] = {
    "site": {"timezone": "UTC"},
    "meter": {"profile": "sunspec-meter"},
    "storage": {"profile": "sunspec-der", "power_kw": 250, "energy_kwh": 25},
    "charge": {"window": "12:00-12:09", "interval_minutes": 3},
    "policy": {"bounds_kw": [100, 600]},
}


def _plain(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it has a line break or a control character: write one line of plain text")
    return text


Text = Annotated[str, AfterValidator(_plain), Field(max_length=300)]


def _local_time(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or not 2002 <= moment.year <= 2200:
        raise ValueError(f"{text!r} is not a time from 2002 on: write it like 2025-06-02T11:59:40")
    return moment


class LoadTable(Table):
    kw: list[Annotated[float, Field(ge=-1e6, le=1e6)]] = Field(default=[480.0, 560.0, 520.0], min_length=1)
    step_s: float = Field(180.0, ge=1)
    history_days: int = Field(0, ge=0, le=56)
    file: str | None = None
    day: Annotated[date | None, from_text(date.fromisoformat)] = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) != (self.day is None) or (self.file and "kw" in self.model_fields_set):
            raise ValueError("give either `kw`, or a `file` with its `day`")
        return self


class PlantTable(Table):
    meter_lag_s: float = Field(1.0, ge=0, le=60)
    ramp_pct_per_s: float = Field(50.0, gt=0)
    soc_pct: float = Field(100.0, ge=0, le=100)
    energy_factor: float = Field(1.0, gt=0, le=1000)
    link: Literal["tcp", "rtu+tcp", "rtu", "one-tcp"] = "tcp"


class Fault(Table):
    kind: Literal[MeterFault, LinkFault, StorageFault, AgentFault]
    at_s: float = Field(0.0, ge=0)
    for_s: float | None = Field(None, ge=0)
    every_s: float | None = Field(None, ge=1)
    device: str | None = None
    point: str | None = None
    value: float = Field(0.0, ge=-1e12, le=1e12)
    settings: dict[str, dict[str, Any]] = Field(default_factory=dict)
    shadow: bool = False

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.kind in _VALUES and "value" not in self.model_fields_set:
            raise ValueError(f"{self.kind} needs a `value`: add one")
        least, most = _VALUES.get(self.kind, _ANY)
        if not least <= self.value <= most:
            raise ValueError(f"the `value` of {self.kind} is out of range: give one from {least:g} to {most:g}")
        if (self.kind == "other-settings") != bool(self.settings or self.shadow):
            raise ValueError("other-settings, and no other fault, has `settings` or `shadow`: correct `kind`")
        if unknown := self.settings.keys() - _SITE_DEFAULTS.keys():
            raise ValueError(f"`settings` has no table {min(unknown)!r}: {suggest(min(unknown), _SITE_DEFAULTS)}")
        if self.kind == "clock-error" and abs(self.value) > 3e9:
            raise ValueError("a clock-error is at most 3e9 s: use clock-unset for 1970")
        return self


class Expectation(Table):
    that: Quantity = Field(examples=['"peak_kw"'])
    at_least: float | None = None
    at_most: float | None = None
    from_s: float = Field(0.0, ge=0)
    to_s: float | None = Field(None, gt=0)
    matching: Text = ""

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise ValueError("it can never fail: give at_least, at_most or both")
        name = self.matching.partition(":")[0]
        names = ALARM_KINDS if self.that == "alarms" else ("alarm_raised", "alarm_cleared", "mode_changed")
        near = get_close_matches(name, names, 1, 0.85)
        if near and "_" in name and not any(name in each for each in names):
            raise ValueError(f"nothing is named {name[:60]!r}, so it would never match: write {near[0]}")
        return self


class ScenarioFile(Table):
    format: Literal[1] = 1
    title: Text = ""
    guard: str | None = None
    start: Annotated[datetime, from_text(_local_time)] = datetime.fromisoformat("2025-06-02T11:59:40")
    duration_s: float = Field(580.0, gt=0)
    poll_s: float = Field(2.0, ge=1, le=10)
    load: LoadTable = LoadTable.model_validate({})
    plant: PlantTable = PlantTable.model_validate({})
    fault: list[Fault] = Field(default_factory=list)
    expect: list[Expectation] = Field(default_factory=list)


@dataclass(frozen=True)
class Scenario:
    name: str
    file: ScenarioFile
    site: SiteFile
    folder: Path
    real: tuple[bool, ...]
    """For the meter and then each unit: whether it is a real device."""
    site_tables: dict[str, Any]

    def site_under(self, fault: Fault) -> SiteFile:
        """With an other-settings fault's keys in place of the scenario's own."""
        tables = dict(self.site_tables)
        for key, changes in fault.settings.items():
            given = tables[key]
            tables[key] = [each | changes for each in given] if isinstance(given, list) else given | changes
        return validated(tables, SiteFile, f"{self.name}: [[fault]] settings", self.folder)

    @property
    def start_s(self) -> float:
        start = self.file.start
        return start.replace(tzinfo=start.tzinfo or self.site.site.timezone).timestamp()


def find_scenario(name: str) -> Path:
    shipped = {path.stem: path for path in SHIPPED.glob("*.toml")}
    if name.endswith(".toml") or "/" in name:
        return Path(name)
    if name not in shipped:
        raise UserError(
            f"there is no scenario {name!r}: {suggest(name, shipped, 'edge-agent bench --list names them')}"
        )
    return shipped[name]


def load_scenario(path: Path, meter_link: str | None = None, storage_link: str | None = None) -> Scenario:
    """A device that is given a link, here or in the file, is a real one."""
    return scenario_from(read_tables(path), path, meter_link, storage_link)


def scenario_from(
    tables: dict[str, Any], path: Path, meter_link: str | None = None, storage_link: str | None = None
) -> Scenario:
    own = {key: value for key, value in tables.items() if key not in (*_SITE_DEFAULTS, *_PASSED_ON)}
    file = validated(own, ScenarioFile, str(path), path.parent)
    site = {key: tables[key] for key in _PASSED_ON if key in tables}
    for key, defaults in _SITE_DEFAULTS.items():
        is_list = key in ("storage", "charge")
        given = tables.get(key, [{}] if is_list else {})
        each = given if is_list and isinstance(given, list) else [given]
        if is_list != isinstance(given, list) or not each or not all(isinstance(table, dict) for table in each):
            raise UserError(
                f"{path}: {key} has the wrong brackets: head it with {f'[[{key}]]' if is_list else f'[{key}]'}"
            )
        site[key] = [defaults | table for table in each] if is_list else defaults | given

    devices = [site["meter"], *site["storage"]]
    for table, link in zip(devices, (meter_link, storage_link), strict=False):
        table.update({"link": link} if link else {})
    real = tuple("link" in table for table in devices)
    quick = [table if "link" in table else {"timeout_s": SIMULATED_TIMEOUT_S} | table for table in devices]
    stand_ins = wired(quick, "rtu+tcp" if file.plant.link == "one-tcp" else file.plant.link)
    for index, (table, stand_in) in enumerate(zip(quick, stand_ins, strict=True)):
        shared = {"link": stand_in["link"].removeprefix("rtu+")} if file.plant.link == "one-tcp" else {}
        devices[index] = table if real[index] else stand_in | shared
    site["meter"], *site["storage"] = devices
    scenario = Scenario(path.stem, file, validated(site, SiteFile, str(path), path.parent), path.parent, real, site)
    if problem := _problem(scenario):
        raise UserError(f"{path}: {problem}")
    return scenario


def _problem(scenario: Scenario) -> str | None:
    file, names = scenario.file, ["meter", *(spec.name for spec in scenario.site.specs)]
    stalled_s = sum(fault.for_s or 0 for fault in file.fault if fault.kind == "stalled")
    if (file.duration_s - stalled_s) / file.poll_s > MAX_POLLS or file.duration_s > 1e8:
        return f"duration_s is more than the limit of {MAX_POLLS:,} polls: shorten it, or raise poll_s"
    if sum(file.duration_s / fault.every_s if fault.every_s else 1 for fault in file.fault) > MAX_FAULTS:
        return f"the faults repeat more than the limit of {MAX_FAULTS:,} times: raise every_s"
    if all(scenario.real):
        return "every device is real, so there is no plant to judge by: simulate the meter or the storage"
    for number, fault in enumerate(file.fault, 1):
        if fault.at_s >= file.duration_s:
            return f"[[fault]] #{number} at_s is past the end: raise duration_s"
        if fault.settings:
            scenario.site_under(fault)
        if (name := target_of(fault, names)) is None:
            continue
        if name not in names:
            return f"[[fault]] #{number} device: there is no {name!r}: {suggest(name, names)}"
        if name != "meter" and scenario.real[names.index(name)]:
            return f"[[fault]] #{number}: {name} is real, so the bench cannot give it a fault: remove the fault"
        if (fault.kind in get_args(MeterFault)) != (name == "meter") and fault.kind not in get_args(LinkFault):
            return f"[[fault]] #{number}: {name} cannot have the fault {fault.kind}: change `device`"
        profile = scenario.site.devices[names.index(name)].profile
        if fault.kind == "models-move" and profile.name not in ("sunspec-meter", "sunspec-der"):
            return f"[[fault]] #{number}: models-move needs the profile sunspec-meter or sunspec-der"
        if fault.kind == "meddled" and (fault.point not in profile.data.points or profile.name == "sunspec-der"):
            return f"[[fault]] #{number}: meddled needs a `point` of a profile other than sunspec-der"
    for number, expectation in enumerate(file.expect, 1):
        if expectation.from_s >= min(expectation.to_s or file.duration_s, file.duration_s):
            return f"[[expect]] #{number} covers no time: correct from_s, to_s or duration_s"
    return None


def target_of(fault: Fault, names: list[str]) -> str | None:
    """The device that a fault is in; None if it is in the agent's own computer."""
    if fault.kind in get_args(AgentFault):
        return None
    return fault.device or names[fault.kind in get_args(StorageFault)]
