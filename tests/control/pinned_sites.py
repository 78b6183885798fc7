"""Synthetic sites that are played through the real control step, to pin its setpoints, status and alarms.

After a deliberate change of behaviour, `python -m tests.control.pinned_sites` rewrites pinned_sites.jsonl.
"""

import json
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean

from edge_agent.config.schema import SiteFile
from edge_agent.control.controller import Controller, Snapshot
from edge_agent.control.override import Override
from edge_agent.control.readings import MeterReading, StorageReading
from edge_agent.policies.registry import planner_named
from edge_agent.status.alarms import alarms_of
from edge_agent.status.health import Faults
from edge_agent.status.report import status_of
from edge_agent.toml_file import validated
from sim_devices.load import Load, synthetic_day_kw
from sim_devices.meter_source import MeterSource
from sim_devices.rig import Rig
from tests.rig import DAY_S, NOON_S, SITE_FILE, interval

PINS = Path(__file__).with_suffix(".jsonl")
MIDNIGHT_S = NOON_S - DAY_S // 2
POLL_S = 5
POLLS_PER_SAMPLE = 61
"""Not a divisor of an interval, so that the samples fall in every part of one."""


@dataclass
class Site:
    """`changes` are to the text of the site file. `meddle` is given the minutes since the start, and the `World`."""

    changes: dict
    start_h: float
    minutes: int
    history_days: int = 0
    soc_pct: float = 100.0
    meddle: Callable = lambda minute, world: None


@dataclass
class World:
    meter: MeterSource
    units: list
    override: Override | None = None
    meter_answers: bool = True
    solver_answers: bool = True
    silent_units: set = field(default_factory=set)
    clock_error_s: float = 0.0


def overrides(minute, world):
    orders = [None, ("discharge", 80), ("hold", 0), ("charge", 60), ("limit", 300), ("charge", 200), None]
    order = orders[int(minute // 8) % len(orders)]
    world.override = order and Override(*order, 0, 2e9, "ana", "a test")


def meter_faults(minute, world):
    world.meter_answers = not (10 <= minute < 10.2 or 15 <= minute < 21)
    world.meter.frozen = (world.meter.frozen or world.meter.values()) if 28 <= minute < 32 else None
    world.meter.power_factor = 0.3 if 40 <= minute < 52 else 1.0
    if minute in (60, 90):
        world.meter.see_share(0.6 if minute == 60 else 1.0)


def reversed_meter(minute, world):
    world.meter.reversed_cts = minute < 50
    world.override = Override("discharge", 60, 0, 2e9, "ana", "") if 2 <= minute < 4 else None


def unit_faults(minute, world):
    battery = world.units[0]
    battery.gain = 0.0 if 10 <= minute < 17 else -1.0 if 25 <= minute < 32 else 1.0
    battery.limit_kw = 40 if 45 <= minute < 52 else 250
    battery.gauge_error_pct = -15 if minute >= 70 else 0
    world.silent_units = {0} if 58 <= minute < 63 else set()
    world.solver_answers = not 72 <= minute < 92


def clock_steps(minute, world):
    world.clock_error_s = 8 * 3600 if 20 <= minute < 40 else -NOON_S if 50 <= minute < 56 else 0.0


SMALL = {"energy_kwh = 500": "energy_kwh = 200"}
LEARNED = {"bounds_kw = [100, 600]": ""}
ANY_HOUR = {'"12:00-18:00"': '"00:00-24:00"\nprice_per_kw = 15'}
PRICES = """[[energy]]
window = "16:00-17:00"
price_per_kwh = 0.3
[[energy]]
price_per_kwh = 0.1
[policy]"""
FUEL_CELL = """[[storage]]
profile = "generic-fuel-cell"
link = "tcp://127.0.0.1:5022"
power_kw = 100
energy_kwh = 150
startup_s = 60
min_power_kw = 20
ramp_up_kw_per_s = 1
ramp_down_kw_per_s = 2
min_run_s = 600
min_rest_s = 300
[[charge]]"""
SHORT = {"12:00-18:00": "14:00-16:00"}

SITES = {
    "anytime-in-a-window": Site(SMALL | SHORT, 13.5, 180, soc_pct=70),
    "guided-at-any-hour": Site(SMALL | LEARNED | ANY_HOUR | {"anytime": "guided"}, 14, 210, 8, 60),
    "economic-with-prices": Site(
        SMALL | LEARNED | ANY_HOUR | {"anytime": "economic", "[policy]": PRICES}, 14.5, 210, 8, 80
    ),
    "battery-and-fuel-cell": Site(SHORT | {"energy_kwh = 500": "energy_kwh = 80", "[[charge]]": FUEL_CELL}, 13.9, 140),
    "overrides": Site(SMALL | SHORT, 13, 120, 2, 60, overrides),
    "meter-faults": Site(SMALL | SHORT, 14, 140, 0, 90, meter_faults),
    "reversed-meter": Site(SMALL | SHORT, 13.6, 70, 0, 50, reversed_meter),
    "unit-and-solver-faults": Site(SHORT, 14, 100, 0, 100, unit_faults),
    "clock-steps": Site(SMALL | SHORT, 14.5, 70, 0, 90, clock_steps),
}


def site_file(site):
    text = SITE_FILE
    for old, new in site.changes.items():
        assert old in text
        text = text.replace(old, new)
    return validated(tomllib.loads(text), SiteFile, "test", Path())


def accounts_with_history(file, site, start_s):
    accounts = file.new_accounts()
    for day in range(-site.history_days, 1) if site.history_days else ():
        day_kw = synthetic_day_kw(seed=-day)
        for index in range(96):
            if (at_s := MIDNIGHT_S + day * DAY_S + 900 * index) + 900 <= start_s:
                accounts.record(interval(at_s, 0.9 * fmean(day_kw[30 * index : 30 * index + 30])))
    return accounts


def polls(site):
    """Yields each poll's cycle, with the site's accounts."""
    file, start_s = site_file(site), MIDNIGHT_S + round(3600 * site.start_h)
    rig = Rig(POLL_S, soc_pct=site.soc_pct)
    plant = rig.plant(Load(MIDNIGHT_S, 30, synthetic_day_kw(seed=0)), file.specs, start_s)
    policy = planner_named(file.policy.name, file.policy.ratio_limit)
    accounts = accounts_with_history(file, site, start_s)
    controller = Controller(accounts, policy, replace(file.timing, poll_s=POLL_S), file.specs)
    world, plan = World(MeterSource(plant), plant.units), None
    for now_s in range(start_s, start_s + 60 * site.minutes, POLL_S):
        plant.advance(now_s)
        site.meddle((now_s - start_s) / 60, world)
        power_kw, import_kwh, export_kwh = world.meter.values()
        meter = MeterReading(now_s, power_kw, import_kwh, 1e-3, export_kwh=export_kwh) if world.meter_answers else None
        storage = [
            StorageReading(now_s, unit.shown_kw, unit.shown_soc_pct, unit.shown_kwh, unit.limit_kw, None, unit.running)
            for unit in plant.units
        ]
        storage = [None if index in world.silent_units else reading for index, reading in enumerate(storage)]
        cycle = controller.step(Snapshot(now_s + world.clock_error_s, now_s, meter, storage, plan, world.override))
        if cycle.to_solve and world.solver_answers:
            plan = cycle.to_solve
            plan.solve()
        for unit, command in zip(plant.units, cycle.commands, strict=True):
            unit.command(command and command.setpoint_kw)
            unit.switch(bool(command and command.run))
        yield cycle, accounts


def flattened(value, path=""):
    if isinstance(value, dict | list | tuple):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {key: leaf for name, part in parts for key, leaf in flattened(part, f"{path}.{name}").items()}
    return {path[1:]: round(value, 3) if isinstance(value, float) else value}


def samples(site):
    """The status every few minutes, with sums over the polls between, so that no setpoint goes unchecked."""
    setpoints_kw, outcomes = [], []
    for count, (cycle, accounts) in enumerate(polls(site), 1):
        setpoints_kw.append([command and command.setpoint_kw for command in cycle.commands])
        outcomes += [[cycle.outcome.level_kwh, cycle.outcome.causes]] if cycle.outcome else []
        if count % POLLS_PER_SAMPLE == 0:
            sent = [
                {"released": each.count(None), "sum_kw": sum(filter(None, each))}
                for each in zip(*setpoints_kw, strict=True)
            ]
            status = status_of(cycle, accounts, Faults()) | {"alarms": alarms_of(cycle, accounts, Faults())}
            yield flattened(status | {"sent": sent, "outcomes": outcomes})
            setpoints_kw, outcomes = [], []


def pinned(name):
    """Each line of the file holds what has changed since the line before it."""
    sample = {}
    for line in map(json.loads, PINS.read_text().splitlines()):
        if line["site"] == name:
            sample = {key: value for key, value in sample.items() if key not in line["gone"]} | line["changed"]
            yield sample


def rewrite():
    lines = []
    for name, site in SITES.items():
        before = {}
        for sample in samples(site):
            changed = {key: value for key, value in sample.items() if key not in before or before[key] != value}
            line = {"site": name, "changed": changed, "gone": [key for key in before if key not in sample]}
            lines.append(json.dumps(line, separators=(",", ":")) + "\n")
            before = sample
    PINS.write_text("".join(lines))


if __name__ == "__main__":
    rewrite()
