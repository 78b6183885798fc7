"""The live loop's cut in peak, over that of the back-test, on invented rough load under real quarter-hour means.

Usage: live_share.py SHARED POLICY[,POLICY] [--tuning] [--every-poll] [--days N] [--sites A,B]
The charge is at any hour and by the day, so that every day counts. Sites and battery are the standard benchmark's.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from standard_cases import REPORTED, TUNING, played, study_of

from edge_agent.study.case import Case, Study
from edge_agent.study.simulate import simulate
from edge_agent.study.trace import Trace
from edge_agent.tariff.tariff import Tariff
from sim_devices.load import DAY_S, roughened_kw
from sim_devices.rig import Rig

STEP_S, POLL_S = 30, 5


def run_site(given, policy, site):
    """The summed cut in daily peak, and the CPU: of the back-test, and then of the closed loop."""
    study, store, recharge = study_of(given.shared, site, "any-hour", months=1)
    starts_s, load_kw = (values[: given.days * 96] for values in played(study))
    means = study.trace.part(study.trace.start_s, int(starts_s[0]) + given.days * DAY_S)
    rough = Trace(
        means.start_s, STEP_S, np.array(roughened_kw(means.kw.tolist(), 900 // STEP_S, 5 * store.power_kw, 1))
    )
    daily, figures = Tariff((replace(study.charge, billing=given.billing),)), []
    for rig in (None, Rig(POLL_S, polls_in_full=given.every_poll)):
        span_s, started_s = (int(starts_s[0]), int(starts_s[-1]) + 900), time.process_time()
        storage_kwh = simulate(Study(rough, daily, rig=rig), Case(policy, store, recharge=recharge), span_s).storage_kwh
        grid_kw = load_kw - 4 * np.array([storage_kwh[start_s] for start_s in starts_s.tolist()])
        cuts_kw = load_kw.reshape(-1, 96).max(axis=1) - grid_kw.reshape(-1, 96).max(axis=1)
        cut_kw = cuts_kw.sum() if given.billing == "day" else load_kw.max() - grid_kw.max()
        figures += [cut_kw / store.power_kw, time.process_time() - started_s]
    return figures


def main():
    parser, names = argparse.ArgumentParser(usage=__doc__), partial(str.split, sep=",")
    parser.add_argument("shared")
    parser.add_argument("policies", type=names)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--every-poll", action="store_true")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--billing", choices=("day", "month"), default="day")
    parser.add_argument("--sites", type=names)
    given = parser.parse_args()
    sites = given.sites or list(TUNING if given.tuning else REPORTED)
    with ProcessPoolExecutor() as pool:
        for policy in given.policies:
            rows = np.array(list(pool.map(partial(run_site, given, policy), sites)))
            for site, (planned, planned_s, live, live_s) in zip(
                [*sites, "All"], [*rows, rows.sum(axis=0)], strict=True
            ):
                cuts = f"cut {planned:6.2f} and {live:6.2f} ratings"
                print(f"{policy:<10}{site:<22}{cuts}: {live / planned:5.0%}; CPU {planned_s:5.1f} and {live_s:5.1f} s")


if __name__ == "__main__":
    main()
