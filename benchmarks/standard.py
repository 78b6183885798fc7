"""The standard benchmark: each controller's share of the saving of perfect foresight. See standard_cases.py.

Usage: standard.py SHARED [--tuning] [--tariffs A,B] [--controllers A,B] [--sites A,B] [--months N]
SHARED holds the public traces and prices. Without --tuning, it plays the sites that nothing was tuned on.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import rivals
from standard_cases import REPORTED, TARIFFS, TUNING, foresight_kw, played, saving, study_of

from edge_agent.study.case import Case
from edge_agent.study.replay import Stretch, play


def own_kw(policy, study, store, recharge):
    starts_s, _ = played(study)
    span_s = (int(starts_s[0]), int(starts_s[-1]) + study.charge.interval_s)
    storage_kwh = play(Stretch(study, Case(policy, store, recharge=recharge), span_s, store.usable_kwh)).storage_kwh
    return np.array([storage_kwh[start_s] for start_s in starts_s.tolist()]) / study.charge.interval_h


CONTROLLERS = {name: partial(own_kw, name) for name in ("economic", "guided", "threshold", "yesterday")}
CONTROLLERS |= {"sam": rivals.sam_kw, "emhass": rivals.emhass_kw}


def run_site(given, tariff_name, site):
    """For each controller: its share, and its CPU for a month."""
    study, store, recharge = study_of(given.shared, site, tariff_name, given.months)
    best, figures = sum(saving(study, store, foresight_kw(study, store))), []
    for name in given.controllers:
        started_s = time.process_time()
        storage_kw = CONTROLLERS[name](study, store, recharge)
        figures.append((sum(saving(study, store, storage_kw)) / best, (time.process_time() - started_s) / given.months))
    return figures


def main():
    parser, names = argparse.ArgumentParser(usage=__doc__), partial(str.split, sep=",")
    parser.add_argument("shared")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--tariffs", type=names, default=TARIFFS)
    parser.add_argument("--controllers", type=names, default=[name for name in CONTROLLERS if name != "emhass"])
    parser.add_argument("--sites", type=names)
    parser.add_argument("--months", type=int, default=3)
    given = parser.parse_args()
    sites = given.sites or list(TUNING if given.tuning else REPORTED)
    with ProcessPoolExecutor() as pool:
        for tariff_name in given.tariffs:
            print(f"\n{tariff_name:<22}{''.join(f'{name:>11}' for name in given.controllers)}")
            rows = []
            for site, figures in zip(sites, pool.map(partial(run_site, given, tariff_name), sites), strict=True):
                print(f"{site:<22}{''.join(f'{share:11.2f}' for share, _ in figures)}", flush=True)
                rows.append(figures)
            for title, means in zip(("Mean", "CPU for a month, s"), np.mean(rows, axis=0).T, strict=True):
                print(f"{title:<22}{''.join(f'{mean:11.3f}' for mean in means)}", flush=True)


if __name__ == "__main__":
    main()
