"""A back-test's results in figures and money. docs/backtest.md lists the keys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

from edge_agent.policies.ledger import Store
from edge_agent.policies.registry import POLICIES
from edge_agent.study.backtest import PeriodResult, Result, Study, share_of_hindsight

_PEAKS = ("peak_without_kw", "peak_kw", "hindsight_kw")


@dataclass(frozen=True)
class Prices:
    """Per kW and billing period, per kWh in the window, and per kWh to recharge."""

    demand: float | None = None
    energy: float = 0.0
    recharge: float = 0.0
    currency: str = ""

    def money(self, amount: float) -> str:
        figure = f"{abs(amount):,.{0 if abs(amount) >= 100 else 2}f}"
        return ("-" if amount < -0.005 else "") + (
            f"{figure} {self.currency}" if self.currency.isalpha() else self.currency + figure
        )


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
        "history_month": study.history_month,
        **policies[0],
        "policies": policies,
        "recommended": recommended(results),
        "notes": study.trace.notes,
    }


def recommended(results: Sequence[Result]) -> str | None:
    """Of the policies with a guarantee, the one with the lowest peaks. None unless there was a choice."""
    proved = [result for result in results if POLICIES[result.case.policy].is_proved]
    best = min(proved, key=lambda result: sum(period.peak_kw for period in result.periods), default=None)
    return best.case.policy if best and len(proved) > 1 else None


def figures_of(study: Study, result: Result, prices: Prices) -> dict[str, Any]:
    entry, store = POLICIES[result.case.policy], result.case.store
    periods = [_period(period, store, prices) for period in result.periods]
    means = {f"mean_{key}": fmean(period[key] for period in periods) for key in _PEAKS}
    sums = {
        key: None if periods[0][key] is None else sum(period[key] for period in periods)
        for key in ("cycles", "cmd_without", "cmd", "saving")
    }
    periods_a_year = 12 if study.charge.billing == "month" else 365
    return {
        "policy": result.case.policy,
        "sees_future": entry.sees_future,
        **means,
        "share_of_hindsight": share_of_hindsight(result.periods),
        "ratio": _ratio(means["mean_peak_kw"], means["mean_hindsight_kw"]),
        "worst_ratio": max(filter(None, (period["ratio"] for period in periods)), default=None),
        **sums,
        "saving_a_year": None if sums["saving"] is None else sums["saving"] * periods_a_year / len(periods),
        "periods": periods,
    }


def _ratio(peak_kw: float, hindsight_kw: float) -> float | None:
    return peak_kw / hindsight_kw if hindsight_kw > 1e-9 else None


def _period(period: PeriodResult, store: Store, prices: Prices) -> dict[str, Any]:
    money = dict.fromkeys(("cmd_without", "cmd", "saving"))
    if prices.demand is not None:
        without = prices.demand * period.peak_without_kw + prices.energy * period.load_kwh
        cmd = prices.demand * period.peak_kw + prices.energy * (period.load_kwh - period.discharged_kwh)
        recharging = prices.recharge * period.discharged_kwh / store.efficiency**2
        money = {"cmd_without": without, "cmd": cmd, "saving": without - cmd - recharging}
    return {
        **asdict(period),
        "share_of_hindsight": share_of_hindsight([period]),
        "ratio": _ratio(period.peak_kw, period.hindsight_kw),
        "cycles": period.discharged_kwh / store.usable_kwh,
        **money,
    }
