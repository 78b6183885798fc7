"""The standard benchmark: each controller's share of the saving of perfect foresight. See standard_cases.py.

Usage: standard.py SHARED [--tuning] [--tariffs A,B] [--controllers A,B] [--sites A,B] [--months N]
SHARED holds the public traces and prices. Without --tuning, it plays the sites that nothing was tuned on.

Under each table it counts the months in which a billed demand ended above the one without a battery, those whose
guaranteed peak was under the peak without a battery, and those whose guarantee lapsed.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import rivals
from standard_cases import REPORTED, TARIFFS, TUNING, foresight_kw, played, saving, study_of

from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case
from edge_agent.tariff.bill import bills

OWN = ("economic", "guided", "threshold", "yesterday")
RIVALS = {"sam": rivals.sam_kw, "emhass": rivals.emhass_kw}


class Figures(NamedTuple):
    share: float
    cpu_s: float
    months_above: int
    months_promised: int
    months_lapsed: int


def run_site(given, tariff_name, site):
    study, store, recharge = study_of(given.shared, site, tariff_name, given.months)
    (starts_s, load_kw), best, figures = played(study), sum(saving(study, store, foresight_kw(study, store))), []
    for name in given.controllers:
        started_s, promised, lapsed = time.process_time(), 0, 0
        if name in RIVALS:
            storage_kw = RIVALS[name](study, store, recharge)
        else:
            (result,) = backtest(study, [Case(name, store, recharge=recharge)])
            storage_kw = 4 * np.array([result.storage_kwh[start_s] for start_s in starts_s.tolist()])
            verdicts = [(each.guarantee, each.peak_without_kw) for each in result.periods if each.guarantee]
            promised = sum(verdict.peak_kw < without_kw and not verdict.lapse for verdict, without_kw in verdicts)
            lapsed = sum(bool(verdict.lapse) for verdict, _ in verdicts)
        cpu_s = (time.process_time() - started_s) / given.months
        pairs = zip(*(bills(study.tariff, starts_s, kw) for kw in (load_kw, load_kw - storage_kw)), strict=True)
        above = sum(
            any(after.billed_kw > before.billed_kw + 1e-6 for before, after in zip(bare.lines, own.lines, strict=True))
            for bare, own in pairs
        )
        figures.append(Figures(sum(saving(study, store, storage_kw)) / best, cpu_s, above, promised, lapsed))
    return figures


def print_row(title, values, decimals):
    print(f"{title:<30}{''.join(f'{value:11.{decimals}f}' for value in values)}", flush=True)


def main():
    parser, names = argparse.ArgumentParser(usage=__doc__), partial(str.split, sep=",")
    parser.add_argument("shared")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--tariffs", type=names, default=list(TARIFFS))
    parser.add_argument("--controllers", type=names, default=[*OWN, "sam"])
    parser.add_argument("--sites", type=names)
    parser.add_argument("--months", type=int, default=3)
    given = parser.parse_args()
    sites = given.sites or list(TUNING if given.tuning else REPORTED)
    with ProcessPoolExecutor() as pool:
        for tariff_name in given.tariffs:
            print(f"\n{tariff_name:<30}{''.join(f'{name:>11}' for name in given.controllers)}")
            rows = []
            for site, figures in zip(sites, pool.map(partial(run_site, given, tariff_name), sites), strict=True):
                print_row(site, [each.share for each in figures], 2)
                rows.append(figures)
            by_figure, months = Figures(*np.array(rows).transpose(2, 0, 1)), len(sites) * given.months
            print_row("Mean", by_figure.share.mean(axis=0), 3)
            print_row("Worst site", by_figure.share.min(axis=0), 2)
            print_row("CPU for a month, s", by_figure.cpu_s.mean(axis=0), 2)
            print_row(f"Of {months} months: above the load", by_figure.months_above.sum(axis=0), 0)
            print_row("  a cut was guaranteed", by_figure.months_promised.sum(axis=0), 0)
            print_row("  the guarantee lapsed", by_figure.months_lapsed.sum(axis=0), 0)


if __name__ == "__main__":
    main()
