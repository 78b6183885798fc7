"""What the back-test prints and writes."""

from __future__ import annotations

import textwrap
from typing import Any

from edge_agent.study.backtest import Result, Study
from edge_agent.study.comparison import Prices
from edge_agent.study.trace import Trace

_PEAKS = ("peak_without_kw", "peak_kw", "hindsight_kw")
MAX_BY_PERIOD = 6
"""Policies that fit side by side."""


def print_summary(summary: dict[str, Any], prices: Prices) -> None:
    how = "in simulated closed loop" if summary["closed_loop"] else "slot by slot, each slot known as it opens"
    print(f"Policy   {_label(summary)}, {how}")
    print(f"Window   {summary['window']}, in {summary['interval_minutes']}-minute intervals")
    print(f"Storage  {summary['power_kw']:,g} kW, {summary['usable_kwh']:,.1f} kWh usable, full each day")
    money = "" if prices.demand is None else f"{'CMD cost':>13}{'saving':>12}"
    print(f"\nPeak, kW    no storage   with it hindsight  share  ratio  cycles{money}")
    periods, policies = summary["periods"], summary["policies"]
    for period in periods:
        mark = " !" if period["days_out_of_bounds"] else ""
        print(f"{period['period']:<11} {_peaks(period, '')}{_scores(period, prices)}{mark}")
    print(f"{'Overall':<11} {_peaks(summary, 'mean_')}{_scores(summary, prices)}")

    if len(policies) > 1:
        print(f"\n{'Policy':<20}{'mean peak':>10}{'share':>7}{'ratio':>7}{'cycles':>8}{money}{'worst ratio':>13}")
        for policy in sorted(policies, key=lambda policy: (policy["sees_future"], policy["mean_peak_kw"])):
            print(
                f"{_label(policy):<20}{policy['mean_peak_kw']:10,.1f}{_scores(policy, prices)}"
                f"{_ratio(policy['worst_ratio']):>13}"
            )
        for first in range(0, len(policies), MAX_BY_PERIOD):
            _print_by_period(policies[first : first + MAX_BY_PERIOD])
    print("", *(textwrap.fill(note, 100) for note in _notes(summary, prices)), sep="\n")


def _print_by_period(policies: list[dict[str, Any]]) -> None:
    widths = [max(len(_label(policy)) + 2, 11) for policy in policies]
    print(
        f"\n{'Peak, kW':<11}"
        + "".join(_label(policy).rjust(width) for policy, width in zip(policies, widths, strict=True))
    )
    for periods in zip(*(policy["periods"] for policy in policies), strict=True):
        cells = (f"{period['peak_kw']:{width},.1f}" for period, width in zip(periods, widths, strict=True))
        print(f"{periods[0]['period']:<11}{''.join(cells)}")


def _label(policy: dict[str, Any]) -> str:
    return f"{policy['policy']}{'*' * policy['sees_future']}"


def _peaks(figures: dict[str, Any], prefix: str) -> str:
    return "".join(f"{figures[prefix + key]:10,.1f}" for key in _PEAKS)


def _ratio(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.2f}"


def _scores(figures: dict[str, Any], prices: Prices) -> str:
    share = "-" if figures["share_of_hindsight"] is None else f"{figures['share_of_hindsight']:.0%}"
    money = (
        "" if prices.demand is None else f" {prices.money(figures['cmd']):>12} {prices.money(figures['saving']):>11}"
    )
    return f"{share:>7}{_ratio(figures['ratio']):>7}{figures['cycles']:8,.1f}{money}"


def _notes(summary: dict[str, Any], prices: Prices) -> list[str]:
    periods = summary["periods"]
    notes = ["Share is the cut in the peak, and ratio is the peak itself, each over that of hindsight."]
    if name := summary["recommended"]:
        notes.insert(0, f'Of the policies with a guarantee, {name} did best here: set name = "{name}" under [policy].')
    if prices.demand is None:
        notes.append("Give --demand-charge to see money.")
    else:
        notes.append(
            f"The saving is {prices.money(summary['saving_a_year'])} a year, after recharging. CMD is the window's "
            f"energy cost plus the demand charge; without storage it is {prices.money(summary['cmd_without'])}."
        )
    if any(policy["sees_future"] for policy in summary["policies"]):
        notes.append("* Sees the future, so no real site can run it.")
    if lapsed := sum(period["days_out_of_bounds"] for period in periods):
        days = sum(period["days"] for period in periods)
        notes.append(f"! No guarantee on {lapsed} of {days} days: demand left its bounds, or there were none yet.")
    if summary["history_month"]:
        notes.append(f"{summary['history_month']} only taught the demand bounds.")
    return [*notes, *summary["notes"]]


def dispatch_csv(study: Study, result: Result) -> str:
    rows = (
        f"{Trace.stamp(slot.start_s)},{round(load_kw, 9)},"
        f"{round(result.discharged_kwh.get(slot.start_s, 0.0) / study.charge.interval_h, 9)}\n"
        for slot, load_kw in study.intervals
    )
    return "timestamp,load_kw,storage_kw\n" + "".join(rows)
