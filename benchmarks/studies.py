"""The CPU of whole commands, beside that of an earlier commit in the same run.

Usage: studies.py SHARED [--against COMMIT] [--site NAME] [--only A,B]
Each command plays three months of one site, after one of history, under the test tariff of standard_cases.py.
`months` instead plays every month of every shared trace with today's code, and sets the slowest beside the median.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomlkit
from standard_cases import REPORTED, TARIFFS, TUNING, WEAR_COSTS, study_of

from edge_agent.study.case import Case, Study
from edge_agent.study.simulate import simulate
from edge_agent.study.trace import Trace

ROOT = Path(__file__).resolve().parents[1]


def cpu_s(tree, arguments):
    """Of the command and its workers. Both trees are compiled first."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", "edge_agent", "sim_devices"], cwd=tree, check=True)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command, environment = [sys.executable, "-m", "edge_agent", *arguments], os.environ | {"PYTHONPATH": str(tree)}
    subprocess.run(command, cwd=tree, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def commands(given, folder):
    study, store, _ = study_of(given.shared, given.site, "test")
    rows = (f"{Trace.stamp(slot.start_s)},{kw}" for slot, kw in study.intervals)
    (folder / "load.csv").write_text("\n".join(["timestamp,kw", *rows]))
    (folder / "tariff.toml").write_text(tomlkit.dumps(TARIFFS["test"]))
    shared = [folder / "load.csv", "--tariff", folder / "tariff.toml", "--wear-cost", str(WEAR_COSTS["test"]), "--json"]
    battery = ["--power-kw", str(store.power_kw), "--energy-kwh", str(store.energy_kwh), "--policy", "economic"]
    return {
        "backtest": ["backtest", *shared, *battery],
        "closed-loop": ["backtest", *shared, *battery, "--closed-loop"],
        "size": ["size", *shared],
    }


def month_times(shared):
    """Yield the CPU of each month of `economic`."""
    for site in TUNING | REPORTED:
        short, store, recharge = study_of(shared, site, "test", months=1)
        study, started_s = Study(Trace.read(Path(shared, "traces", f"{site}.csv")), short.tariff), {}

        def note(_, month, started_s=started_s):
            started_s.setdefault(month.split()[-1], time.process_time())

        simulate(study, Case("economic", store, recharge=recharge), progress=note)
        seconds = np.diff([*started_s.values(), time.process_time()])
        yield from zip(seconds.tolist(), [site] * len(seconds), started_s, strict=True)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("shared")
    parser.add_argument("--against", default="9a144cf")
    parser.add_argument("--site", default="polito_campus")
    parser.add_argument(
        "--only", type=partial(str.split, sep=","), default=["backtest", "closed-loop", "size", "months"]
    )
    given = parser.parse_args()
    with TemporaryDirectory() as name:
        folder, archive = Path(name), subprocess.check_output(["git", "archive", given.against], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for title, arguments in commands(given, folder).items():
            if title in given.only:
                then_s, now_s = cpu_s(folder, arguments), cpu_s(ROOT, arguments)
                print(f"{title:<12} {now_s:7.1f} s against {then_s:7.1f} s: {now_s / then_s:.2f}", flush=True)
    if "months" in given.only:
        months = sorted(month_times(given.shared))
        (median_s, *_), (slowest_s, site, month) = months[len(months) // 2], months[-1]
        print(f"Of {len(months)} months, the slowest is {month} at {site}: {slowest_s / median_s:.1f} times the median")


if __name__ == "__main__":
    main()
