"""1,000 simulated days with random faults and restarts, judged by the plant's own record.

It is seeded. Each site runs the daemon's loop on register images, without sockets, through a daily
two-hour window at a 5 s poll. The agent is stalled overnight, which skips the idle hours.
Give a number of days for each site as an argument to shorten it.
"""

import logging
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from edge_agent.daemon import logs
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.trace import Trace
from sim_devices.bench.runner import Runner
from sim_devices.bench.scenario import scenario_from
from sim_devices.bench.verdicts import judge
from sim_devices.load import DAY_S, SYNTHETIC_STEP_S, Load, synthetic_day_kw

LEAD_S, WINDOW_S, TAIL_S = 300, 7200, 300
FAULTS_A_DAY = 3
BOUNDS_KW = (250, 680)
BATTERY = {"power_kw": 150, "energy_kwh": 150, "allow_no_watchdog": True}
FUEL_CELL = {"profile": "generic-fuel-cell", "power_kw": 60, "energy_kwh": 80, "allow_no_watchdog": True}
FUEL_CELL |= {"startup_s": 60, "min_power_kw": 12, "min_run_s": 600, "min_rest_s": 300}
FUEL_CELL |= {"ramp_up_kw_per_s": 1.5, "ramp_down_kw_per_s": 3}
SITES = {
    "SunSpec": ("sunspec-meter", [BATTERY], 1),
    "Battery that always reads full": ("abb-b23", [BATTERY | {"profile": "victron-ess"}], 1000),
    "Battery and fuel cell": ("socomec-diris-b30", [BATTERY | {"profile": "fronius-gen24"}, FUEL_CELL], 1),
    "No restarts": ("janitza-umg96rm", [BATTERY | {"profile": "solaredge-storedge"}], 1),
}


def random_fault(rng, restarts):
    """Each kind with its longest duration in seconds and its value."""
    kinds = [
        ("false-counter", 600, 0),
        ("meter-swapped", 0, rng.uniform(-5000, 5000)),
        ("false-power", 60, rng.choice([215_000, -215_000])),
        ("frozen", 300, 0),
        ("silent", 300, 0),
        ("unplugged", 300, 0),
        ("drops-mode", 0, 0),
        ("ignores-setpoint", 300, 0),
        ("derated", 900, rng.uniform(0, 150)),
        ("solver-fails", 1800, 0),
        ("clock-error", 600, rng.choice([-3600, -45, 45, 3600, 3e8])),
        ("clock-unset", 120, 0),
    ]
    kinds += [("killed", 120, 0), ("killed", 10, 0), ("restarted", 60, 0)] if restarts else [("disk-full", 1800, 0)]
    kind, longest_s, value = rng.choice(kinds)
    fault = {"kind": kind, "for_s": rng.uniform(0, longest_s), "value": value}
    return fault | ({"device": rng.choice(["meter", "battery"])} if kind in ("silent", "unplugged") else {})


def scenario_of(name, days, rng):
    meter, storage, energy_factor = SITES[name]
    awake_s, faults = LEAD_S + WINDOW_S + TAIL_S, []
    for day_s in range(0, days * DAY_S, DAY_S):
        for _ in range(FAULTS_A_DAY):
            fault = random_fault(rng, restarts=name != "No restarts")
            faults.append(fault | {"at_s": day_s + LEAD_S + rng.uniform(0, WINDOW_S - fault["for_s"])})
        faults.append({"kind": "stalled", "at_s": day_s + awake_s, "for_s": DAY_S - awake_s - 5})
        for unit in ["battery", "fuel-cell"][: len(storage)]:  # Refilled overnight.
            faults.append({"kind": "soc-jump", "at_s": day_s + DAY_S - 60, "device": unit, "value": 100})
    tables = {
        "start": "2025-01-01T13:55:00",
        "duration_s": days * DAY_S,
        "poll_s": 5,
        "plant": {"meter_lag_s": 2, "energy_factor": energy_factor},
        "meter": {"profile": meter},
        "storage": storage,
        "charge": [{"window": "14:00-16:00", "interval_minutes": 15}],
        "policy": {"bounds_kw": list(BOUNDS_KW)},
        "fault": faults,
    }
    return scenario_from(tables, Path(f"{name}.toml"))


def resident_mib():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 2**20


def run_site(name, days):
    logs.configure(logging.CRITICAL)
    seed = list(SITES).index(name)
    rng = random.Random(seed)
    scenario = scenario_of(name, days, rng)
    kw = np.concatenate([synthetic_day_kw(1000 * seed + day) for day in range(days + 1)])
    for day in range(days):  # On one day in four, the load collapses for a while, which tests no-export.
        if rng.random() < 0.25:
            first = (day * DAY_S + 14 * 3600 + rng.randrange(WINDOW_S)) // SYNTHETIC_STEP_S
            kw[first : first + 6] = 10
    trace = Trace(int(scenario.start_s) // DAY_S * DAY_S, SYNTHETIC_STEP_S, kw)
    runner, memory_mib = Runner(scenario, direct=True), {}
    runner.load = Load(trace.start_s, trace.step_s, kw.tolist())
    runner.on_poll = lambda elapsed_s: (
        int(elapsed_s // DAY_S) in memory_mib or memory_mib.update({int(elapsed_s // DAY_S): resident_mib()})
    )
    run = runner.run()

    accounts, peaks_kw = scenario.site.new_accounts(), {}
    for start_s, grid_kw, _ in run.record.intervals():
        if (slot := accounts.charge.slot_at(start_s)).window_open_s:
            peaks_kw[slot.period] = max(peaks_kw.get(slot.period, 0), grid_kw)
    played = Trace(trace.start_s, trace.step_s, kw[: days * DAY_S // trace.step_s])
    ideal = backtest(Study(played, accounts.tariff, BOUNDS_KW), [Case("anytime", accounts.store)])[0].periods
    kept = sum(p.peak_without_kw - peaks_kw[p.period] for p in ideal) / sum(
        p.peak_without_kw - p.peak_kw for p in ideal
    )
    failures = [f"{verdict.name}: {verdict.detail}" for verdict in judge(run) if not verdict.passed]
    return kept, memory_mib[days - 1] / memory_mib[days // 3], failures


def main():
    days = int(sys.argv[1]) if sys.argv[1:] else 250
    print(f"{len(SITES) * days:,} days, with {len(SITES) * days * FAULTS_A_DAY:,} faults inside their windows")
    print(f"{'Site':<32}{'saving kept':>12}{'memory, end / a third in':>27}  limits")
    failed = False
    with ProcessPoolExecutor(max_tasks_per_child=1) as pool:  # Memory freed by one site would hide the next's growth.
        for name, (kept, growth, failures) in zip(SITES, pool.map(run_site, SITES, [days] * len(SITES)), strict=True):
            print(f"{name:<32}{kept:12.0%}{growth:27.3f}  {'; '.join(failures) or 'all held'}", flush=True)
            failed |= bool(failures) or growth > 1.1
    sys.exit(failed)


if __name__ == "__main__":
    main()
