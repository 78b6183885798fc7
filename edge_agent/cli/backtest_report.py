"""What the back-test prints and writes."""

from __future__ import annotations

import textwrap
from typing import Any

from edge_agent.study.case import Study
from edge_agent.study.comparison import LIVE_NOTE, Prices, charge_totals, guarantee_notes, guaranteed_in_words
from edge_agent.study.scoring import Result
from edge_agent.study.trace import Trace

_PEAKS = ("peak_without_kw", "peak_kw", "hindsight_kw")
_PEAK_TITLES = f"{'without':>10}{'with it':>10}{'foresight':>10}"
MAX_BY_PERIOD = 6
"""Policies that fit side by side."""


def print_summary(summary: dict[str, Any], prices: Prices, installed: str | None = None) -> None:
    """`installed` is the policy that `init` would choose, if that is known."""
    cut_kw = summary["mean_peak_without_kw"] - summary["mean_peak_kw"]
    saving = f"{prices.money(summary['saving_a_year'])} a year" if prices.is_known else f"{cut_kw:,.1f} kW of the peak"
    print(f"Saving   {saving}")
    how = "in the simulated live loop" if summary["closed_loop"] else "with ideal tracking"
    print(f"Policy   {_label(summary)}{', which init would install' * (summary['policy'] == installed)}, {how}")
    hours = prices.tariff if len(summary["windows"]) > 1 else summary["window"]
    print(
        f"{'Tariff' if len(summary['windows']) > 1 else 'Window':<9}{hours}, in {summary['interval_minutes']}-minute "
        "intervals"
    )
    refill = "recharged under the peak" if summary["recharges"] else "full each day"
    print(f"Battery  {summary['power_kw']:,g} kW, {summary['usable_kwh']:,.1f} kWh usable, {refill}")
    wide = max(len(prices.money(summary["bill_without"] or 0)) + 2, 12)
    money = f"{'bill':>{wide}}{'saving':>{wide}}" * prices.is_known
    width = max(11, *(len(period["period"]) for period in summary["periods"]))
    periods, policies = summary["periods"], summary["policies"]
    is_guaranteed = any(period["guarantee_basis"] == "policy" for period in periods)
    print(f"\n{'Peak, kW':<{width}} {_PEAK_TITLES}  share  ratio  cycles{money}{'  guaranteed' * is_guaranteed}")
    for period in periods:
        promise = guaranteed_in_words([period]).rjust(12) * is_guaranteed
        mark = " !" if period["days_out_of_bounds"] else ""
        lead = f"  {period['charge']}" * (len(summary["windows"]) > 1)
        print(f"{period['period']:<{width}} {_peaks(period, '')}{_scores(period, prices, wide)}{promise}{lead}{mark}")
    print(f"{'Overall':<{width}} {_peaks(summary, 'mean_')}{_scores(summary, prices, wide)}")
    if len(summary["windows"]) > 1:
        _print_charges(summary, prices, wide)

    if len(policies) > 1:
        print(f"\n{'Policy':<20}{'mean peak':>10}{'share':>7}{'ratio':>7}{'cycles':>8}{money}{'worst ratio':>13}")
        for policy in sorted(
            policies, key=lambda policy: (policy["sees_future"], -(policy["share_of_hindsight"] or 0))
        ):
            print(
                f"{_label(policy):<20}{policy['mean_peak_kw']:10,.1f}{_scores(policy, prices, wide)}"
                f"{_ratio(policy['worst_ratio']):>13}"
            )
        for first in range(0, len(policies), MAX_BY_PERIOD):
            _print_by_period(policies[first : first + MAX_BY_PERIOD])
    print("", *(textwrap.fill(note, 100) for note in _notes(summary, prices, installed)), sep="\n")


def _print_charges(summary: dict[str, Any], prices: Prices, wide: int) -> None:
    width = max(13, *map(len, summary["windows"]))
    print(
        f"\n{'Mean peak, kW':<{width}} {_PEAK_TITLES}"
        + f"{'cost without':>{wide + 2}}{'with it':>{wide}}" * prices.is_known
    )
    for charge in charge_totals(summary):
        costs = (
            f"{prices.money(charge['cost_without']):>{wide + 2}}{prices.money(charge['cost']):>{wide}}"
            * prices.is_known
        )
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


def _scores(figures: dict[str, Any], prices: Prices, wide: int) -> str:
    share = "-" if figures["share_of_hindsight"] is None else f"{figures['share_of_hindsight']:.0%}"
    money = "".join(prices.money(figures[key]).rjust(wide) for key in ("bill", "saving")) if prices.is_known else ""
    return f"{share:>7}{_ratio(figures['ratio']):>7}{figures['cycles']:8,.1f}{money}"


def _notes(summary: dict[str, Any], prices: Prices, installed: str | None) -> list[str]:
    periods, notes = summary["periods"], []
    if installed and installed != summary["policy"]:
        notes.append(f"On this load, init would install {installed}.")
    if (name := summary["recommended"]) and name != installed:
        among = "the policies with a guarantee" if summary["guarantee_covers_tariff"] else "the agent's own policies"
        notes.append(f'Of {among}, {name} did best here: set name = "{name}" under [policy].')
    if len(summary["windows"]) > 1:
        lead = "the one that the guarantee covers" if summary["guarantee_covers_tariff"] else "the dearest"
        notes.append(
            f"Peaks and ratio are for the charge named in each row, which is {lead}. "
            "Share is the cut in all the demand charges, over that of perfect foresight."
        )
    else:
        notes.append("Share is the cut in the peak, and ratio is the peak itself, each over that of perfect foresight.")
    if not prices.is_known:
        notes.append("Give --demand-charge, or a --tariff with prices, to see money.")
    else:
        notes.append(
            f"Without the battery, the bills come to {prices.money(summary['bill_without'])}. "
            f"The saving is after recharging{' and wear' * bool(summary['wear'])}."
        )
    notes += guarantee_notes(summary)
    if not summary["closed_loop"]:
        notes.append(LIVE_NOTE)
    elif skipped := summary["skipped_poll_share"]:
        notes.append(
            f"{skipped:.0%} of the polls were left out, while nothing was changing. --every-poll makes them all."
        )
    if any(policy["sees_future"] for policy in summary["policies"]):
        notes.append("* Sees the future, so no real site can run it.")
    if lapsed := sum(period["days_out_of_bounds"] for period in periods):
        days = sum(period["days"] for period in periods)
        notes.append(f"! On {lapsed} of {days} days, demand left its bounds, or there were none yet.")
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
