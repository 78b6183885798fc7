"""The paper's experiments on an EV charging trace. Usage: paper.py FILE HH:MM-HH:MM

As there: 15-minute slots, the window's own range as the bounds, a lossless store, daily peaks, and
capacity as a share of a window's mean energy. Days without any charging are left out.
"""

import sys
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from edge_agent.accounts.ratings import StorageRating
from edge_agent.pmd import Problem, optimal_ratio
from edge_agent.policies.situations import FLOOR_SHARE
from edge_agent.study.backtest import backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import Window

CAPACITY_RATES = (0.1, 0.2, 0.3, 0.4, 0.5)
THRESHOLDS = ("thr-avg", "thr-half", "eql-dis", "eql-per")
HORIZONS = ("rhc-ub", "rhc-lb", "rhc-half")


def study_of(path, window):
    trace, charge = Trace.read(path), DemandCharge(window, billing="day")
    for day in Study(trace, Tariff((charge,))).windows:
        if not any(kw > 0 for _, kw in day):
            trace.kw[
                (day[0][0].start_s - trace.start_s) // trace.step_s : (day[-1][0].end_s - trace.start_s) // trace.step_s
            ] = np.nan
    loads_kw = [kw for day in Study(trace, Tariff((charge,))).windows for _, kw in day]
    return Study(trace, Tariff((charge,)), (min(loads_kw), max(loads_kw)))


def cut_kw(result):
    return fmean(period.peak_without_kw - period.peak_kw for period in result.periods)


def ratio(result):
    return fmean(p.peak_kw for p in result.periods) / fmean(p.hindsight_kw for p in result.periods)


def monthly_peak_kw(result):
    months = {period.period[:7] for period in result.periods}
    return fmean(max(p.peak_kw for p in result.periods if p.period.startswith(month)) for month in months)


def main():
    study = study_of(Path(sys.argv[1]), Window.parse(sys.argv[2]))
    (low_kw, high_kw), slots = study.bounds_kw, len(study.windows[0])
    mean_kwh = fmean(sum(kw for _, kw in day) / 4 for day in study.windows)
    print(f"{len(study.windows)} days of {slots} slots, {low_kw:.0f} to {high_kw:.0f} kW, {mean_kwh:.0f} kWh a window")

    names = ("offline", "anytime", "pursuit", *THRESHOLDS, *HORIZONS)
    print("\nCapacity  best CR  ratio: anytime  pursuit | share of the offline cut: " + "  ".join(names[1:]))
    daily = {}
    for rate in CAPACITY_RATES:
        store = StorageRating(high_kw, rate * mean_kwh)
        results = dict(zip(names, backtest(study, [Case(name, store) for name in names]), strict=True))
        daily[rate] = results["anytime"]
        best = optimal_ratio(
            Problem(slots, store.energy_kwh, high_kw / 4, low_kw / 4, high_kw / 4, FLOOR_SHARE * high_kw / 4)
        )
        shares = "".join(
            f"{cut_kw(results[name]) / cut_kw(results['offline']):{len(name) + 2}.0%}" for name in names[1:]
        )
        print(
            f"{rate:8.1f}{best:9.2f}{ratio(results['anytime']):16.2f}{ratio(results['pursuit']):9.2f} |{'':25}{shares}",
            flush=True,
        )

    print("\nRate limit / upper bound, at capacity 0.23: mean cut in kW")
    for limit in (0.1, 0.2, 0.4, 0.7, 1.0):
        cases = [
            Case(name, StorageRating(limit * high_kw, 0.23 * mean_kwh)) for name in ("offline", "anytime", "rhc-lb")
        ]
        print(
            f"{limit:8.1f}" + "".join(f"  {r.case.policy} {cut_kw(r):6.1f}" for r in backtest(study, cases)), flush=True
        )

    print("\nCapacity: mean monthly peak in kW, deciding day by day and with the monthly rule")
    by_month = replace(study, charge=replace(study.charge, billing="month"))
    for rate, result in zip(
        CAPACITY_RATES, backtest(by_month, [daily[rate].case for rate in CAPACITY_RATES]), strict=True
    ):
        before_kw, after_kw = monthly_peak_kw(daily[rate]), monthly_peak_kw(result)
        print(f"{rate:8.1f}{before_kw:9.1f}{after_kw:9.1f}{after_kw / before_kw - 1:+8.1%}")


if __name__ == "__main__":
    main()
