"""2,000 simulated days with random faults, each site beside a twin without them, judged by the plant's own record.

It is seeded. Each site runs the daemon's loop on register images, without sockets. The agent is stalled
overnight, which skips the quiet hours. Every day has one fault alone and two that overlap.
"""

import argparse
import logging
import random
import sys
from array import array
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from edge_agent.bench.runner import Runner
from edge_agent.bench.scenario import scenario_from
from edge_agent.bench.verdicts import billed_peaks_kw, judge
from edge_agent.control.scheduler import PlanJob
from edge_agent.daemon import logs
from sim_devices.load import DAY_S, SYNTHETIC_STEP_S, Load, synthetic_day_kw

FIRST_DAY, LEAD_S, PEAK_HOURS_S = "2025-01-01T13:55:00", 300, 7200
HELD_S = 20
"""A setpoint stands about this long without the meter or the agent."""
BATTERY = {"power_kw": 150, "energy_kwh": 150, "allow_no_watchdog": True}
HALF = BATTERY | {"power_kw": 75, "energy_kwh": 75}
CHARGED = {"allow_no_watchdog": False, "revert_s": 30}
FUEL_CELL = {"profile": "generic-fuel-cell", "power_kw": 60, "energy_kwh": 80, "allow_no_watchdog": True}
FUEL_CELL |= {"startup_s": 60, "min_power_kw": 12, "min_run_s": 600, "min_rest_s": 300}
FUEL_CELL |= {"ramp_up_kw_per_s": 1.5, "ramp_down_kw_per_s": 3}


class Site(NamedTuple):
    meter: str
    storage: list
    energy_factor: float = 1
    restarts: bool = True
    pv_kw: float = 0
    any_hour_policy: str = ""
    """With one, the charge is at any hour, and the agent does the recharging."""

    @property
    def days(self):
        return 100 if self.any_hour_policy else 300  # Such a day is watched for longer.


SITES = {
    "SunSpec": Site("sunspec-meter", [BATTERY]),
    "Battery that always reads full": Site("abb-b23", [BATTERY | {"profile": "victron-ess"}], energy_factor=1000),
    "Battery and fuel cell": Site("socomec-diris-b30", [BATTERY | {"profile": "fronius-gen24"}, FUEL_CELL]),
    "No restarts": Site("janitza-umg96rm", [BATTERY | {"profile": "solaredge-storedge"}], restarts=False),
    "Two batteries": Site("schneider-pm5000", [HALF, HALF | {"profile": "victron-ess"}]),
    "Hybrid with PV": Site("sunspec-meter", [BATTERY], pv_kw=30),
    "Any hour, anytime": Site("sunspec-meter", [BATTERY | CHARGED], any_hour_policy="anytime"),
    "Any hour, guided, two batteries": Site("janitza-umg604", [HALF | CHARGED] * 2, any_hour_policy="guided"),
}

NO_METER = ("frozen", "meter-scaled", "reversed-cts")
NO_COUNTER = ("meter-scaled", "clock-unset")
"""What these hide is never learned, so it cannot be made up for later in the interval."""
NO_AGENT = ("killed", "restarted", "step-fails", "clock-unset")


def random_fault(rng, site):
    """Each kind with its longest duration in seconds and its value."""
    power_kw = site.storage[0]["power_kw"]
    kinds = [
        ("false-counter", 600, 0),
        ("meter-swapped", 0, rng.uniform(-5000, 5000)),
        ("false-power", 60, rng.choice([215_000, -215_000])),
        ("power-wraps", 900, 327.68),
        ("power-scaled", 900, rng.choice([0.5, -1, 2])),
        ("meter-scaled", 600, rng.choice([1 / 3, 2 / 3])),
        ("slow-refresh", 1800, rng.uniform(10, 20)),
        ("frozen", 300, 0),
        ("outage", 300, 0),
        ("silent", 300, 0),
        ("unplugged", 300, 0),
        ("drops-mode", 0, 0),
        ("ignores-setpoint", 300, 0),
        ("wrong-direction", 120, 0),
        ("charges-itself", 60, rng.uniform(0.2, 0.6) * power_kw),
        ("derated", 900, rng.choice([0, rng.uniform(0, power_kw)])),
        ("weak", 900, rng.uniform(0, power_kw)),
        ("slow-ramp", 1800, rng.uniform(1, 5)),
        ("dead-time", 1800, rng.uniform(3, 12)),
        ("gauge-stuck", 3600, 0),
        ("gauge-error", 900, rng.choice([-2, 2, -20, 20])),
        ("cuts-off", 900, rng.uniform(20, 50)),
        ("stops-charging", 3600, rng.uniform(85, 98)),
        ("solver-fails", 1800, 0),
        ("step-fails", 30, 0),
        ("clock-error", 600, rng.choice([-3600, -45, 45, 3600, 3e8])),
        ("clock-unset", 120, 0),
    ]
    kinds += (
        [("killed", 120, 0), ("killed", 10, 0), ("restarted", 60, 0)] if site.restarts else [("disk-full", 1800, 0)]
    )
    kind, longest_s, value = rng.choice(kinds)
    fault = {"kind": kind, "for_s": rng.uniform(0, longest_s), "value": value}
    return fault | ({"device": rng.choice(["meter", "battery"])} if kind in ("silent", "unplugged") else {})


def faults_of_a_day(rng, site, open_s):
    alone, first, second = (random_fault(rng, site) for _ in range(3))
    while second["kind"] == first["kind"] or alone["kind"] in (first["kind"], second["kind"]):
        alone, second = random_fault(rng, site), random_fault(rng, site)
    for fault in (alone, first):
        fault["at_s"] = open_s + rng.uniform(0, PEAK_HOURS_S - fault["for_s"])
    second["at_s"] = min(first["at_s"] + rng.uniform(0, first["for_s"]), open_s + PEAK_HOURS_S - second["for_s"])
    return [alone, first, second]


def scenario_of(name, days, faults):
    site = SITES[name]
    awake_s = 2 * LEAD_S + PEAK_HOURS_S * (2 if site.any_hour_policy else 1)
    routine = [{"kind": "pv", "value": site.pv_kw}] * bool(site.pv_kw)
    tables = {
        "start": FIRST_DAY,
        "duration_s": days * DAY_S,
        "poll_s": 10,
        "plant": {"meter_lag_s": 2, "energy_factor": site.energy_factor},
        "meter": {"profile": site.meter},
        "storage": site.storage,
        "charge": [{"window": "00:00-24:00" if site.any_hour_policy else "14:00-16:00", "interval_minutes": 15}],
        "policy": {"name": site.any_hour_policy or "anytime", "bounds_kw": [130 if site.any_hour_policy else 220, 680]},
    }
    names = [spec.name for spec in scenario_from(tables | {"duration_s": 1}, Path("site.toml")).site.specs]
    for day_s in range(0, days * DAY_S, DAY_S):
        routine.append({"kind": "stalled", "at_s": day_s + awake_s, "for_s": DAY_S - awake_s - 5})
        for unit in () if site.any_hour_policy else names:  # Refilled overnight.
            routine.append({"kind": "soc-jump", "at_s": day_s + DAY_S - 60, "device": unit, "value": 100})
    return scenario_from(tables | {"fault": routine + faults}, Path(f"{name}.toml"))


def load_of(start_s, days, rng):
    kw = np.concatenate([synthetic_day_kw(rng.randrange(10**9)) for _ in range(days + 1)])
    for day in range(days):  # On one day in four, the load collapses for a while, which tests no-export.
        if rng.random() < 0.25:
            first = (day * DAY_S + 14 * 3600 + rng.randrange(PEAK_HOURS_S)) // SYNTHETIC_STEP_S
            kw[first : first + 6] = 10
    return Load(start_s // DAY_S * DAY_S, SYNTHETIC_STEP_S, kw.tolist())


def resident_mib():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 2**20


def play(scenario, load):
    """The run; at each poll its time, the storage's power and the most that it could give; and the memory each day."""
    runner, polls, memory_mib = Runner(scenario, direct=True), array("d"), {}
    ratings_kw = [spec.store.power_kw for spec in scenario.site.specs]

    def note(elapsed_s):
        units = runner.plant.units
        able_kw = [able_to_give_kw(unit, rated_kw) for unit, rated_kw in zip(units, ratings_kw, strict=True)]
        polls.extend((elapsed_s, runner.plant.storage_kw, able_kw[0], sum(able_kw[1:])))
        if (day := int(elapsed_s // DAY_S)) not in memory_mib:
            memory_mib[day] = resident_mib() - polls.itemsize * len(polls) / 2**20

    runner.load, runner.on_poll = load, note
    # A plan then solves only the points that the loop comes to need, which gives the same commands sooner.
    with patch.object(PlanJob, "solve", lambda *_: True):
        run = runner.run()
    return run, np.array(polls).reshape(-1, 4).T, memory_mib


def able_to_give_kw(unit, rated_kw):
    if unit.forced_charge_kw or unit.gain <= 0 or unit.soc_pct <= unit.empty_pct:
        return unit.alone_kw
    return min(rated_kw, min(unit.limit_kw, unit.hidden_limit_kw) + unit.pv_kw)


def unavoidable_kw(run, polls, twin_polls, load, pv_kw, blinding):
    """By interval: its import had the storage done as the twin's until a fault took something, and then all it could.

    Energy is taken to be ample, so this errs low, and what is left over counts against the agent.
    """
    (times_s, _, first_kw, others_kw), record = polls, run.record
    whole_kw = sum(spec.store.power_kw for spec in run.scenario.site.specs)
    for from_s, to_s, fault in run.faults:
        if fault.kind in NO_COUNTER:
            to_s += -(to_s + record.start_s) % record.charge.interval_s
        during = slice(*np.searchsorted(times_s, (from_s + HELD_S, to_s)))
        link_is_down = fault.kind in ("silent", "unplugged")
        if link_is_down or fault.kind in blinding:
            first_kw[during] = pv_kw
            others_kw[during] *= link_is_down and fault.device != "meter"
    able_kw, least_kw = first_kw + others_kw, {}
    outages = [(from_s, to_s) for from_s, to_s, fault in run.faults if fault.kind == "outage"]
    starts_s = (times_s + record.start_s) // record.charge.interval_s * record.charge.interval_s
    for start_s in np.unique(starts_s[able_kw < whole_kw]):
        grid_s = start_s - record.start_s + np.arange(record.charge.interval_s)
        now_able_kw = able_kw[np.searchsorted(times_s, grid_s, side="right") - 1]
        is_hit = np.maximum.accumulate(now_able_kw < whole_kw)
        given_kw = np.where(is_hit, now_able_kw, np.interp(grid_s, twin_polls[0], twin_polls[1]))
        load_kw = np.array([load.at(record.start_s + at_s)[0] for at_s in grid_s])
        for from_s, to_s in outages:
            load_kw[(from_s <= grid_s) & (grid_s < to_s)] = 0
        least_kw[int(start_s)] = float(np.maximum(load_kw - given_kw, 0).mean())
    return least_kw


def peaks_kw(run, imports_kw=None):
    imports_kw = {start_s: kw for start_s, kw, _ in run.record.intervals()} if imports_kw is None else imports_kw
    return billed_peaks_kw(run.record.charge, imports_kw)


def run_site(name, days, seed):
    logs.configure(logging.CRITICAL)
    site, rng = SITES[name], random.Random(f"{name} {seed}")
    faults = [fault for day in range(days) for fault in faults_of_a_day(rng, site, day * DAY_S + LEAD_S)]
    scenario = scenario_of(name, days, faults)
    load = load_of(scenario.start_s, days, rng)
    run, polls, memory_mib = play(scenario, load)
    twin, twin_polls, _ = play(scenario_of(name, days, []), load)

    sound_kw, got_kw = peaks_kw(twin), peaks_kw(run)
    saving_kw = sum(peaks_kw(twin, twin.record.unaided_kw()).values()) - sum(sound_kw.values())
    lost = []
    for blinding in (NO_METER, NO_METER + NO_AGENT):
        least_kw = peaks_kw(run, unavoidable_kw(run, polls, twin_polls, load, site.pv_kw, blinding))
        forced_kw = (min(least_kw.get(period, 0.0), got_kw[period]) - sound_kw[period] for period in sound_kw)
        lost.append(sum(max(kw, 0.0) for kw in forced_kw) / saving_kw)
    kept = 1 - (sum(got_kw.values()) - sum(sound_kw.values())) / saving_kw
    failures = [
        f"{verdict.name}: {verdict.detail}" for each in (run, twin) for verdict in judge(each) if not verdict.passed
    ]
    # The night's stall lets a watchdog expire, which is rightly reported on waking.
    raised = [event for event in twin.events if event.event == "alarm_raised"]
    awake = [event.message for event in raised if (event.time_s - scenario.start_s + LEAD_S) % DAY_S > 2 * LEAD_S]
    growth = memory_mib[days - 1] / memory_mib[days // 3]
    return (kept, lost[0], lost[1] - lost[0], kept + lost[1]), awake, growth, failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="Of the days, to shorten it.")
    parser.add_argument("--seed", type=int, default=0, help="Give another than 0 to work on the agent.")
    parser.add_argument("--site", action="append", choices=SITES)
    given = parser.parse_args()
    names = given.site or list(SITES)
    days = [max(round(given.share * SITES[name].days), 1) for name in names]
    print(f"{sum(days):,} days, with {3 * sum(days):,} faults in their peak hours")
    print("Shares of the twin's saving: kept; taken with the meter, power or energy; taken with the gateway; the three")
    print(f"{'Site':<32}{'kept':>7}{'devices':>9}{'gateway':>9}{'sum':>9}{'twin alarms':>13}{'memory':>8}  limits")
    failed = False
    with ProcessPoolExecutor(max_tasks_per_child=1) as pool:  # Memory freed by one site would hide the next's growth.
        results = pool.map(run_site, names, days, [given.seed] * len(names))
        for name, (shares, false_alarms, growth, failures) in zip(names, results, strict=True):
            row = f"{name:<30}{''.join(f'{share:9.1%}' for share in shares)}{len(false_alarms):13}{growth:8.2f}"
            print(f"{row}  {'; '.join(failures) or 'all held'}", flush=True)
            print(*(f"    The twin's first alarm: {message}\n" for message in false_alarms[:1]), end="")
            failed |= bool(failures) or growth > 1.1
    sys.exit(failed)


if __name__ == "__main__":
    main()
