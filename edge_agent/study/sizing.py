"""Sweeps the storage's power and energy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from edge_agent.accounts.ratings import StorageRating
from edge_agent.policies.registry import POLICIES
from edge_agent.study.backtest import Progress, backtest
from edge_agent.study.case import Study
from edge_agent.study.comparison import NO_USEFUL_GUARANTEE, Prices, figures_of, periods_in_a_year
from edge_agent.study.contracts import cheapest_with
from edge_agent.study.scoring import Result
from edge_agent.study.shortfall import why_less

POWER_SHARES = (0.05, 0.1, 0.2, 0.35)
"""Of the highest demand in the window."""
ENERGY_HOURS = (0.05, 0.15, 0.4, 1.0)
"""At that highest demand."""
KNEE_SHARE = 0.5
NOTABLE_LOSS_SHARE = 0.05
"""A size that saves this much less than a smaller one gets a reason."""
NO_LIMIT = 100.0


@dataclass(frozen=True)
class Costs:
    per_kw: float = 0.0
    per_kwh: float = 0.0
    years: float = 10.0
    discount_pct: float = 7.0
    fade_pct: float = 2.0
    upkeep_pct: float = 1.5

    def price_of(self, store: StorageRating) -> float:
        return self.per_kw * store.power_kw + self.per_kwh * store.energy_kwh

    def net_present_value(self, cost: float, saving_a_year: float) -> float:
        """-cost + the sum over years n = 1, 2, ... of (saving x (1 - fade)^(n - 1) - upkeep x cost) / (1 + discount)^n

        A last part of a year counts in proportion.
        """
        return -cost + math.fsum(
            min(self.years - past, 1.0)
            * (saving_a_year * (1 - self.fade_pct / 100) ** past - cost * self.upkeep_pct / 100)
            / (1 + self.discount_pct / 100) ** (past + 1)
            for past in range(math.ceil(self.years))
        )

    def in_words(self) -> str:
        return (
            f"The net present value (NPV) is over {self.years:g} years, discounted at {self.discount_pct:g}% a year. "
            f"Capacity fades by {self.fade_pct:g}% a year, and the saving with it. Upkeep is {self.upkeep_pct:g}% of "
            "the cost a year. Load and prices stay as they are, and there is no tax, subsidy or resale value. "
            "Payback is the cost over the first year's saving."
        )


def default_sizes(study: Study, shares: Sequence[float]) -> list[float]:
    highest_kw = max(kw for window in study.windows for _, kw in window)
    return [float(f"{share * (highest_kw if highest_kw > 0 else study.range_kw[1]):.2g}") for share in shares]


def size_rows(
    study: Study, results: Sequence[Result], prices: Prices, costs: Costs | None, progress: Progress | None = None
) -> list[dict[str, Any]]:
    """Under a contract, what it is worth rests on the saving with the cheapest one."""
    rows, with_contracts = [], []
    for result in results:
        figures, store = figures_of(study, result, prices), result.case.store
        saving = figures["saving_a_year"]
        cost = costs.price_of(store) if costs else None
        contracted: dict[str, Any] = {}
        if any(charge.price.contract for charge in study.tariff.charges):
            contracts_kw, total, played = cheapest_with(study, result.case, progress)
            with_contracts.append(played)
            saving = total * periods_in_a_year(study, result.periods) / len(result.periods)
            contracted = {"contracts_kw": contracts_kw, "saving_with_contracts_a_year": saving}
        rows.append(
            {
                "power_kw": store.power_kw,
                "energy_kwh": store.energy_kwh,
                "mean_cut_kw": figures["mean_peak_without_kw"] - figures["mean_peak_kw"],
                "mean_hindsight_cut_kw": figures["mean_peak_without_kw"] - figures["mean_hindsight_kw"],
                "mean_peak_without_kw": figures["mean_peak_without_kw"],
                **_guarantee_figures(result),
                "saving_a_year": figures["saving_a_year"],
                **contracted,
                "wear_cost_per_kwh": store.wear_cost_per_kwh,
                "cost": cost,
                "payback_years": cost / saving if cost is not None and saving and saving > 0 else None,
                "net_gain": costs.years * saving - cost if costs and saving is not None else None,
                "net_present_value": (
                    costs.net_present_value(cost, saving) if costs and cost is not None and saving is not None else None
                ),
            }
        )
    compared = [("saving_with_contracts_a_year", with_contracts)] if with_contracts else []
    compared.append(("saving_a_year" if prices.is_known else "mean_cut_kw", list(results)))
    for number, row in enumerate(rows):
        reasons = (_why_less(study, rows, played, number, key, prices) for key, played in compared)
        row["why_less"] = next(filter(None, reasons), None)
    return rows


def _why_less(
    study: Study, rows: Sequence[dict[str, Any]], results: Sequence[Result], number: int, key: str, prices: Prices
) -> str | None:
    """Set beside the best of the sizes that have no more power and no more energy."""
    row = rows[number]
    within = (n for n, each in enumerate(rows) if all(each[size] <= row[size] for size in ("power_kw", "energy_kwh")))
    best = rows[smaller := max(within, key=lambda n: rows[n][key])]
    if best[key] - row[key] <= max(NOTABLE_LOSS_SHARE * abs(best[key]), 0.01):
        return None
    amount = prices.money if prices.is_known else "{:,.1f} kW".format
    sentences = [
        f"{_size(row)} saves {amount(row[key])}, against {amount(best[key])} for {_size(best)}.",
        f"With perfect foresight, they cut {row['mean_hindsight_cut_kw']:,.1f} and "
        f"{best['mean_hindsight_cut_kw']:,.1f} kW.",
        why_less(study, results[number], results[smaller], prices),
    ]
    case, policy = results[number].case, results[number].case.policy
    entry, verdicts = POLICIES[policy], [period.guarantee for period in results[number].periods]
    is_clamped = any(each and each.is_kept_by_policy for each in verdicts) or case.ratio_limit is not None
    if entry.follows_advice and is_clamped and case.ratio_limit != NO_LIMIT and "contracts" not in key:
        figures = figures_of(study, backtest(study, [case._replace(ratio_limit=NO_LIMIT)])[0], prices)
        freed = figures[key] if prices.is_known else figures["mean_peak_without_kw"] - figures["mean_peak_kw"]
        if freed > (row[key] + best[key]) / 2:
            sentences.append(
                f"The cause is the guarantee: with --ratio-limit {NO_LIMIT:g}, "
                f"which gives it up, this size saves {amount(freed)}."
            )
    ratios = [each["guaranteed_ratio"] or 0.0 for each in (best, row)]
    if not (entry.follows_advice or entry.spends_under_the_peak) and 0 < ratios[0] < ratios[1] - 0.01:
        sentences.append(
            f"{policy} shaves only as far as its guarantee needs, and with this size the best guarantee loosens from "
            f"{ratios[0]:.2f} to {ratios[1]:.2f}. Try --policy guided."
        )
    return " ".join(sentences)


def _size(row: dict[str, Any]) -> str:
    return f"{row['power_kw']:,.10g} kW with {row['energy_kwh']:,.10g} kWh"


def suggested(rows: Sequence[dict[str, Any]], costs: Costs | None) -> tuple[int, str]:
    """Which row, and why."""
    order = range(len(rows))
    if costs:
        best = max(order, key=lambda n: rows[n]["net_present_value"])
        if rows[best]["net_present_value"] > 0:
            return best, "it has the highest net present value"
        return best, "no size has a net present value above zero, and this one loses the least"
    enough_kw = KNEE_SHARE * max(row["mean_cut_kw"] for row in rows)
    fitting = [n for n in order if rows[n]["mean_cut_kw"] >= enough_kw] or list(order)
    best = min(fitting, key=lambda n: (rows[n]["energy_kwh"], rows[n]["power_kw"]))
    return best, "it is the smallest that gives half of the largest cut; with costs, the choice is made by money"


def _guarantee_figures(result: Result) -> dict[str, Any]:
    """The ratio is to the foresight in the same row. It is None unless the policy kept a guarantee in every period."""
    verdicts = [(period.guarantee, period) for period in result.periods]
    kept = [(verdict, period) for verdict, period in verdicts if verdict and verdict.is_kept_by_policy]
    figures: dict[str, Any] = dict.fromkeys(("guaranteed_ratio", "mean_guaranteed_kw"))
    if len(kept) == len(verdicts) and not any(verdict.lapse for verdict, _ in kept):
        figures["mean_guaranteed_kw"] = fmean(verdict.peak_kw for verdict, _ in kept)
        if all(period.hindsight_kw > 1e-9 for _, period in kept):
            figures["guaranteed_ratio"] = max(verdict.peak_kw / period.hindsight_kw for verdict, period in kept)
    return figures | {"guarantee_lapsed": any(verdict and verdict.lapse for verdict, _ in verdicts)}


def guarantee_note(study: Study, rows: Sequence[dict[str, Any]], policy: str) -> str | None:
    """Say what the guarantees of `rows` are worth."""
    if study.tariff.unproved or not POLICIES[policy].is_proved:
        return None
    without_kw, sentences = rows[0]["mean_peak_without_kw"], []
    promised_kw = [row["mean_guaranteed_kw"] for row in rows if row["mean_guaranteed_kw"] is not None]
    if promised_kw:
        useful = sum(kw < without_kw for kw in promised_kw)
        sentences.append(
            "The guarantee is the mean of the peaks that the policy could not have passed while demand kept within "
            f"its bounds. With no battery the mean peak is {without_kw:,.1f} kW, so the guarantee promises a cut for "
            f"{useful or 'none'} of the {len(rows)} sizes."
        )
    if lapsed := sum(row["guarantee_lapsed"] for row in rows):
        sentences.append(f"For {lapsed} of the sizes the guarantee lapsed in some period, and backtest says why.")
    if len(promised_kw) + lapsed < len(rows):
        sentences.append(NO_USEFUL_GUARANTEE)
    return " ".join(sentences)
