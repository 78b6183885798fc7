"""The daemon over Modbus TCP through one day of a real trace, with a fault in every billed interval, beside a twin.

Usage: faulty_day.py FILE YYYY-MM-DD HH:MM HOURS POWER_KW ENERGY_KWH
The bounds are the window's own, so that the storage is needed in most intervals.
Each fault begins a minute into its interval. The run fails if a bench verdict does, if an alarm outlasts the
faults, or if an interval ends above both the level that the agent was defending and the peak already set.
"""

import logging
import sys
from datetime import UTC, datetime, timedelta
from itertools import cycle
from pathlib import Path

from edge_agent.accounts.ledger import learn_bounds
from edge_agent.bench.runner import Runner
from edge_agent.bench.scenario import scenario_from
from edge_agent.bench.verdicts import judge
from edge_agent.daemon import logs
from edge_agent.study.trace import Trace

LEAD_S, INTERVAL_S, TOLERANCE = 300, 900, 0.01
YEAR_S = 365 * 86_400


def faults(power_kw):
    """Of the first of two like units. Each kind with its duration in seconds and its value."""
    return [
        ("gauge-stuck", 600, 0),
        ("charges-itself", 45, 0.5 * power_kw),
        ("power-wraps", 300, 327.68),
        ("outage", 120, 0),
        ("slow-ramp", 400, 2),
        ("ignores-setpoint", 180, 0),
        ("clock-error", 200, YEAR_S),
        ("slow-refresh", 400, 15),
        ("wrong-direction", 90, 0),
        ("power-scaled", 300, 0.5),
        ("derated", 180, 0),
        ("killed", 45, 0),
        ("gauge-error", 200, -20),
        ("step-fails", 20, 0),
        ("power-scaled", 300, -1),
        ("weak", 300, 0.2 * power_kw),
        ("dead-time", 400, 8),
        ("frozen", 90, 0),
    ]


def play(file, opens, hours, power_kw, energy_kwh, with_faults):
    unit = {"power_kw": power_kw / 2, "energy_kwh": energy_kwh / 2}
    open_s = int(opens.replace(tzinfo=UTC).timestamp())
    starts_s = range(LEAD_S + 60, LEAD_S + hours * 3600 - INTERVAL_S, INTERVAL_S)
    tables = {
        "start": (opens - timedelta(seconds=LEAD_S)).isoformat(),
        "duration_s": 2 * LEAD_S + hours * 3600,
        "poll_s": 3,
        "load": {"file": str(file.resolve()), "day": opens.date().isoformat()},
        "storage": [unit, unit],
        "charge": [{"window": f"{opens:%H:%M}-{opens + timedelta(hours=hours):%H:%M}", "interval_minutes": 15}],
        "policy": {"bounds_kw": list(learn_bounds(Trace.read(file).between(open_s, open_s + hours * 3600).tolist()))},
        "fault": [
            {"kind": kind, "at_s": at_s, "for_s": for_s, "value": value}
            for at_s, (kind, for_s, value) in zip(starts_s, cycle(faults(power_kw / 2)))
            if with_faults
        ],
        "expect": [{"that": "alarms", "from_s": LEAD_S + hours * 3600 - 60, "at_most": 0}],
    }
    return Runner(scenario_from(tables, Path("faulty-day.toml"))).run()


def main():
    logs.configure(logging.CRITICAL)
    file, day, opens, hours, power_kw, energy_kwh = sys.argv[1:]
    site = (Path(file), datetime.fromisoformat(f"{day}T{opens}"), int(hours), float(power_kw), float(energy_kwh))
    run, twin = play(*site, with_faults=True), play(*site, with_faults=False)
    twin_kw, unaided_kw = {start_s: kw for start_s, kw, _ in twin.record.intervals()}, twin.record.unaided_kw()
    failed, peak_kw = False, 0.0
    print(f"Start  {'fault':<18}{'load':>8}{'level':>8}{'import':>8}{'twin':>8}")
    for start_s, import_kw, _ in run.record.intervals():
        from_s = start_s - run.record.start_s
        levels_kw = [status["level_kw"] for at_s, status in run.statuses if from_s <= at_s < from_s + INTERVAL_S]
        if not levels_kw or levels_kw[-1] is None:
            continue
        kind = next((fault.kind for at_s, _, fault in run.faults if from_s <= at_s < from_s + INTERVAL_S), "")
        missed = import_kw > (1 + TOLERANCE) * max(levels_kw[-1], peak_kw)
        cells = "".join(f"{kw:8.1f}" for kw in (unaided_kw[start_s], levels_kw[-1], import_kw, twin_kw[start_s]))
        print(f"{run.record.charge.local(start_s):%H:%M}  {kind:<18}{cells}{'  missed' * missed}")
        failed, peak_kw = failed or missed, max(peak_kw, import_kw)
    for verdict in (*judge(run), *judge(twin)):
        if not verdict.passed:
            failed = True
            print(f"FAIL {verdict.name}: {verdict.detail}")
    print(f"Peak {peak_kw:.1f} kW; the twin's {max(twin_kw.values()):.1f}; the load's {max(unaided_kw.values()):.1f}")
    sys.exit(failed)


if __name__ == "__main__":
    main()
