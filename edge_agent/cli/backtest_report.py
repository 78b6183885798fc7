"""What the back-test prints and writes."""

from __future__ import annotations

import textwrap
from typing import Any

from edge_agent.study.case import Study
from edge_agent.study.comparison import LIVE_NOTE, Prices, charge_totals
from edge_agent.study.scoring import Result
from edge_agent.study.trace import Trace

_PEAKS = ("peak_without_kw", "peak_kw", "hindsight_kw")
_BILL = ("The bill is for demand and energy", "bill_without")
_CMD = ("CMD is the window's energy cost plus the demand charge", "cmd_without")
MAX_BY_PERIOD = 6
"""Policies that fit side by side."""


def print_summary(summary: dict[str, Any], prices: Prices) -> None:
    how = "in simulated closed loop" if summary["closed_loop"] else "slot by slot, each slot known as it opens"
    print(f"Policy   {_label(summary)}, {how}")
    hours = prices.tariff if len(summary["windows"]) > 1 else summary["window"]
    print(
        f"{'Tariff' if len(summary['windows']) > 1 else 'Window':<9}{hours}, in {summary['interval_minutes']}-minute "
        "intervals"
    )
    refill = "recharged under the peak" if summary["recharges"] else "full each day"
    print(f"Storage  {summary['power_kw']:,g} kW, {summary['usable_kwh']:,.1f} kWh usable, {refill}")
    money = f"{'CMD cost' if prices.tariff is None else 'bill':>13}{'saving':>12}" * prices.is_known
    width = max(11, *(len(period["period"]) for period in summary["periods"]))
    print(f"\n{'Peak, kW':<{width}} no storage   with it hindsight  share  ratio  cycles{money}")
    periods, policies = summary["periods"], summary["policies"]
    for period in periods:
        mark = " !" if period["days_out_of_bounds"] else ""
        lead = f"  {period['charge']}" * (len(summary["windows"]) > 1)
        print(f"{period['period']:<{width}} {_peaks(period, '')}{_scores(period, prices)}{lead}{mark}")
    print(f"{'Overall':<{width}} {_peaks(summary, 'mean_')}{_scores(summary, prices)}")
    if len(summary["windows"]) > 1:
        _print_charges(summary, prices)

    if len(policies) > 1:
        print(f"\n{'Policy':<20}{'mean peak':>10}{'share':>7}{'ratio':>7}{'cycles':>8}{money}{'worst ratio':>13}")
        for policy in sorted(
            policies, key=lambda policy: (policy["sees_future"], -(policy["share_of_hindsight"] or 0))
        ):
            print(
                f"{_label(policy):<20}{policy['mean_peak_kw']:10,.1f}{_scores(policy, prices)}"
                f"{_ratio(policy['worst_ratio']):>13}"
            )
        for first in range(0, len(policies), MAX_BY_PERIOD):
            _print_by_period(policies[first : first + MAX_BY_PERIOD])
    print("", *(textwrap.fill(note, 100) for note in _notes(summary, prices)), sep="\n")


def _print_charges(summary: dict[str, Any], prices: Prices) -> None:
    width = max(13, *map(len, summary["windows"]))
    print(
        f"\n{'Mean peak, kW':<{width}} no storage   with it hindsight"
        + f"{'cost without':>14}{'with it':>12}" * prices.is_known
    )
    for charge in charge_totals(summary):
        costs = f"{prices.money(charge['cost_without']):>14}{prices.money(charge['cost']):>12}" * prices.is_known
        print(f"{charge['name']:<{width}} {_peaks(charge, '')}{costs}")


def _print_by_period(policies: list[dict[str, Any]]) -> None:
    widths = [max(len(_label(policy)) + 2, 11) for policy in policies]
    first = max(11, *(len(period["period"]) for period in policies[0]["periods"]))
    print(
        f"\n{'Peak, kW':<{first}}"
        + "".join(_label(policy).rjust(width) for policy, width in zip(policies, widths, strict=True))
    )
    for periods in zip(*(policy["periods"] for policy in policies), strict=True):
        cells = (f"{period['peak_kw']:{width},.1f}" for period, width in zip(periods, widths, strict=True))
        print(f"{periods[0]['period']:<{first}}{''.join(cells)}")


def _label(policy: dict[str, Any]) -> str:
    return f"{policy['policy']}{'*' * policy['sees_future']}"


def _peaks(figures: dict[str, Any], prefix: str) -> str:
    return "".join(f"{figures[prefix + key]:10,.1f}" for key in _PEAKS)


def _ratio(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.2f}"


def _scores(figures: dict[str, Any], prices: Prices) -> str:
    share = "-" if figures["share_of_hindsight"] is None else f"{figures['share_of_hindsight']:.0%}"
    cost = figures["cmd" if prices.tariff is None else "bill"]
    money = f" {prices.money(cost):>12} {prices.money(figures['saving']):>11}" if prices.is_known else ""
    return f"{share:>7}{_ratio(figures['ratio']):>7}{figures['cycles']:8,.1f}{money}"


def _notes(summary: dict[str, Any], prices: Prices) -> list[str]:
    periods = summary["periods"]
    notes = ["Share is the cut in the peak, and ratio is the peak itself, each over that of hindsight."]
    if len(summary["windows"]) > 1:
        lead = "the one that the bound covers" if summary["bound_holds"] else "the dearest"
        notes = [
            f"Peaks and ratio are for the charge named in each row, which is {lead}. "
            "Share is the cut in all the demand charges, over that of hindsight."
        ]
    if name := summary["recommended"]:
        among = "the policies with a guarantee" if summary["bound_holds"] else "the agent's own policies"
        notes.insert(0, f'Of {among}, {name} did best here: set name = "{name}" under [policy].')
    if not prices.is_known:
        notes.append("Give --demand-charge or --tariff to see money.")
    else:
        worn, (what, key) = " and wear" * bool(summary["wear"]), _BILL if prices.tariff is not None else _CMD
        notes.append(
            f"The saving is {prices.money(summary['saving_a_year'])} a year, after recharging{worn}. {what}; "
            f"without storage it is {prices.money(summary[key])}."
        )
    if not summary["closed_loop"]:
        notes.append(LIVE_NOTE)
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
        f"{round(result.storage_kwh.get(slot.start_s, 0.0) / study.charge.interval_h, 9)}\n"
        for slot, load_kw in study.intervals
    )
    return "timestamp,load_kw,storage_kw\n" + "".join(rows)
