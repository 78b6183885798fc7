"""A back-test's results in figures and money. docs/backtest.md lists the keys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from statistics import fmean
from typing import Any

from edge_agent.policies.registry import POLICIES
from edge_agent.study.case import Case, Study
from edge_agent.study.scoring import PeriodResult, Result, share_of_hindsight
from edge_agent.tariff.prices import money

LIVE_NOTE = (
    "Ideal tracking knows each interval's load in advance, and the live loop does not. Expect it to cut the peak about "
    "5% less, and up to 15% less at some sites. backtest --closed-loop simulates that."
)
"""docs/measurements.md has the basis."""
NO_USEFUL_GUARANTEE = (
    "No cut is guaranteed where every hour is billed, or where a window has a gap or is very long. Without a ratio "
    "limit, guided and economic also guarantee none under several charges, without a last period to go by, or with "
    "too little energy. The battery still raises no billed demand, but for the live loop's tracking error."
)
LAPSES_TOLD = 3
SHOWN_KW = 0.05
"""A smaller difference between two peaks does not show in a table."""
_PEAKS = ("peak_without_kw", "peak_kw", "hindsight_kw")
_MONEY = ("cmd_without", "cmd", "bill_without", "bill", "wear", "saving")


@dataclass(frozen=True)
class Prices:
    """Per kW and billing period, per kWh in the window, and per kWh to recharge."""

    demand: float | None = None
    energy: float = 0.0
    recharge: float = 0.0
    currency: str = ""
    tariff: str | None = None
    """The title of the tariff that takes their place. `recharge` is then its cheapest energy."""
    is_known: bool = False

    def money(self, amount: float) -> str:
        return money(amount, self.currency)


def compare(study: Study, results: Sequence[Result], prices: Prices) -> dict[str, Any]:
    """The first policy's figures are also at the top."""
    charge, store = study.charge, results[0].case.store
    policies = [figures_of(study, result, prices) for result in results]
    return {
        "closed_loop": study.rig is not None,
        "window": str(charge.window),
        "interval_minutes": charge.interval_minutes,
        "billing": charge.billing,
        "power_kw": store.power_kw,
        "usable_kwh": store.usable_kwh,
        "recharges": results[0].case.recharge is not None,
        "windows": {each.name: str(each.window) for each in study.tariff.charges},
        "skipped_poll_share": results[0].skipped_share if study.rig else None,
        "guarantee_covers_tariff": not study.tariff.unproved,
        "history_month": study.history_month,
        **policies[0],
        "policies": policies,
        "recommended": recommended(results),
        "notes": [*_higher_peak_notes(results[0]), *notes_of(study)],
    }


def notes_of(study: Study) -> list[str]:
    unproved = study.tariff.unproved
    forms = [f"No guarantee holds here: {unproved}. Each peak is the figure that its charge bills."]
    called = ["Called events count in the demand charges and the share. Only economic answers them, a day ahead."]
    notes, charges = [*forms * bool(unproved), *called * bool(study.tariff.calls)], study.tariff.charges
    if any(charge.price.ratchet for charge in charges):
        notes.append(
            "A ratchet counts only the simulated months. Peaks from before the battery can put off the saving until "
            "they lapse."
        )
    if study.history_month and any(charge.billing == "year" for charge in charges):
        notes.append(
            f"The annual bill lacks the peak and the kWh of {study.history_month}: give --bounds-kw to count them."
        )
    if partial := [name for name in study.partial_periods if name != study.history_month]:
        notes.append(
            f"The file lacks part of {', '.join(partial)}. A part counts as a whole period in the saving a year "
            "and in the choice of policy, so give whole periods if you can."
        )
    return [*notes, *study.partial_notes, *study.trace.notes]


def _higher_peak_notes(result: Result) -> list[str]:
    """Explain a peak that is higher with the storage than without it."""
    higher = [
        (before, after)
        for period in result.periods
        for before, after in zip(period.bills[0].lines, period.bills[1].lines, strict=True)
        if after.peak_kw > before.peak_kw + SHOWN_KW
    ]
    if not higher:
        return []
    before, after = max(higher, key=lambda lines: lines[1].billed_kw - lines[0].billed_kw)
    if (rise_kw := after.billed_kw - before.billed_kw) > SHOWN_KW:
        return [
            f"The battery raised the billed demand by up to {rise_kw:,.1f} kW, in {after.period}. The live loop's "
            "tracking error can do that, and so can the forms of charge that edge-agent check names."
        ]
    return [
        f"Where the peak is higher with the battery, as in {after.period}, it charged within the "
        f"{before.billed_kw:,.1f} kW that the tariff bills anyway. The billed demand is no higher."
    ]


def guarantee_notes(summary: dict[str, Any]) -> list[str]:
    """Say what the first policy's guarantee was worth, in kW, and where it lapsed."""
    periods, notes = summary["periods"], []
    if promised := [period for period in periods if period["guarantee_basis"] == "policy"]:
        kept = [period for period in promised if not period["guarantee_lapse"]]
        useful = sum(period["guaranteed_kw"] < period["peak_without_kw"] for period in kept)
        ratios = [period["guaranteed_ratio"] for period in promised]
        least, most = f"{min(ratios):.2f}", f"{max(ratios):.2f}"
        notes.append(
            f"The guaranteed peak is a ratio of {least if least == most else f'{least} to {most}'}, fixed as the "
            "period opened, times the peak of perfect foresight or a floor. "
            f"It held in {len(kept)} of {len(periods)} period{'s' * (len(periods) > 1)}. It promised a cut, by being "
            f"under the peak without a battery, in {useful or 'none'} of them."
        )
    if any(period["guarantee_basis"] == "rating" for period in periods):
        notes.append(NO_USEFUL_GUARANTEE)
    lapsed = [period for period in periods if period["guarantee_lapse"]]
    notes += [f"The guarantee lapsed in {each['period']}: {each['guarantee_lapse']}." for each in lapsed[:LAPSES_TOLD]]
    if len(lapsed) > LAPSES_TOLD:
        notes.append(f"It lapsed in {len(lapsed) - LAPSES_TOLD} more periods, which --json lists.")
    return notes


def guaranteed_in_words(periods: Sequence[dict[str, Any]], decimals: int = 1) -> str:
    """A table's cell for the mean guaranteed peak of `periods`."""
    if any(period["guarantee_basis"] == "policy" and period["guarantee_lapse"] for period in periods):
        return "lapsed"
    if any(period["guarantee_basis"] != "policy" for period in periods):
        return "-"
    return f"{fmean(period['guaranteed_kw'] for period in periods):,.{decimals}f}"


def recommended(results: Sequence[Result]) -> str | None:
    """Of the policies with a guarantee, the one with the lowest bill, wear included. None unless there was a choice."""
    proved = [result for result in results if POLICIES[result.case.policy].is_proved]
    proved.sort(key=lambda result: list(POLICIES).index(result.case.policy))  # A tie goes to the simpler.
    return min(proved, key=_cost).case.policy if len(proved) > 1 else None


def _cost(result: Result) -> float:
    """Without demand prices, the peaks alone."""
    if not any(period.bills[0].demand_cost or period.bills[0].hidden_per_kw for period in result.periods):
        return round(sum(period.scored.with_storage for period in result.periods), 6)
    return round(result.cost, 2)


def figures_of(study: Study, result: Result, prices: Prices) -> dict[str, Any]:
    entry = POLICIES[result.case.policy]
    periods = [_period(period, result.case, prices) for period in result.periods]
    means = {f"mean_{key}": fmean(period[key] for period in periods) for key in _PEAKS}
    sums = {
        key: None if periods[0][key] is None else sum(period[key] for period in periods) for key in ("cycles", *_MONEY)
    }
    periods_a_year = periods_in_a_year(study, result.periods)
    return {
        "policy": result.case.policy,
        "sees_future": entry.sees_future,
        "bound_holds": not (study.tariff.unproved or any(period["guarantee_lapse"] for period in periods)),
        **means,
        "share_of_hindsight": share_of_hindsight(result.periods),
        "ratio": _ratio(means["mean_peak_kw"], means["mean_hindsight_kw"]),
        "worst_ratio": max(filter(None, (period["ratio"] for period in periods)), default=None),
        **sums,
        "saving_a_year": None if sums["saving"] is None else sums["saving"] * periods_a_year / len(periods),
        "periods": periods,
    }


def periods_in_a_year(study: Study, periods: Sequence[PeriodResult]) -> float:
    """Those that bill anything: fewer, where a charge has a season or leaves out days."""
    charge, year = study.charge, periods[0].bills[0].period.first.year
    days = (date(year, 1, 1) + timedelta(days=n) for n in range(365))
    calendar = replace(charge.calendar, read_dates=(), read_day=1, year_starts=(1, 1))
    return len({calendar.period(charge.billing, day) for day in days if charge.spans_on(day)})


def _ratio(peak_kw: float, hindsight_kw: float) -> float | None:
    return peak_kw / hindsight_kw if hindsight_kw > 1e-9 else None


def _period(period: PeriodResult, case: Case, prices: Prices) -> dict[str, Any]:
    (without, with_storage, _), verdict = period.bills, period.guarantee
    costs: dict[str, float | None] = dict.fromkeys(_MONEY)
    if prices.is_known:
        refill = 0.0 if case.recharge else prices.recharge * period.discharged_kwh / case.store.efficiency**2
        wear = case.charged_wear_per_kwh * period.discharged_kwh
        costs = {
            "cmd_without": without.demand_cost + period.window_energy_costs[0],
            "cmd": with_storage.demand_cost + period.window_energy_costs[1],
            "bill_without": without.total,
            "bill": with_storage.total + refill,
            "wear": wear,
            "saving": without.total - with_storage.total - refill - wear,
        }
    return {
        **{each.name: getattr(period, each.name) for each in fields(period) if each.repr},
        "share_of_hindsight": share_of_hindsight([period]),
        "ratio": _ratio(period.peak_kw, period.hindsight_kw),
        "guaranteed_ratio": verdict and verdict.ratio,
        "guarantee_floor_kw": verdict and verdict.floor_kw,
        "guaranteed_kw": verdict and verdict.peak_kw,
        "guarantee_basis": verdict and ("policy" if verdict.is_kept_by_policy else "rating"),
        "guarantee_lapse": verdict and verdict.lapse,
        "cycles": period.discharged_kwh / case.store.usable_kwh,
        **costs,
        "charges": [
            {
                "name": before.charge,
                "period": before.period,
                "peak_without_kw": before.peak_kw,
                "peak_kw": after.peak_kw,
                "hindsight_kw": best.peak_kw,
                "billed_kw": after.billed_kw,
                "cost_without": before.cost if prices.is_known else None,
                "cost": after.cost if prices.is_known else None,
            }
            for before, after, best in zip(*(bill.lines for bill in period.bills), strict=True)
        ],
    }


def charge_totals(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The first policy's mean peaks and total costs, for each charge."""
    totals = []
    for name, window in summary["windows"].items():
        if lines := [line for period in summary["periods"] for line in period["charges"] if line["name"] == name]:
            peaks_kw = {key: fmean(line[key] for line in lines) for key in _PEAKS}
            costs = {key: sum(line[key] or 0 for line in lines) for key in ("cost_without", "cost")}
            totals.append({"name": name, "window": window, **peaks_kw, **costs})
    return totals
