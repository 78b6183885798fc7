"""The peaks that perfect foresight reaches, from a store that is full when each billing period opens."""

from __future__ import annotations

import math
from statistics import fmean

import numpy as np

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.storage_model import Floats
from edge_agent.policies.peak_program import LoadPaths, PeakCost, cheapest_peaks
from edge_agent.study.best_dispatch import lowest_figures
from edge_agent.study.case import Case, Study, span_s
from edge_agent.tariff.bill import bills, by_period, measured
from edge_agent.tariff.tariff import Times, billed_in
from edge_agent.tariff.window import MINUTES_A_DAY

Levels = dict[tuple[str, str], float]
"""In kW, by charge and period."""


def needs_a_dispatch(study: Study) -> bool:
    """Whether no one level for each charge describes what perfect foresight imports."""
    return bool(study.tariff.unproved or study.tariff.calls)


def is_one_fill_a_day(study: Study, case: Case) -> bool:
    """The paper's setting, in which each window stands alone."""
    first, *more = study.charge.window.spans
    never_closes = first.end_minute - first.start_minute == MINUTES_A_DAY
    return (
        len(study.tariff.charges) == 1
        and not needs_a_dispatch(study)
        and not (case.recharge and (more or never_closes))
    )


def hindsight_levels(study: Study, case: Case) -> Levels:
    """With several charges, those with the least sum of price x peak. Ratchets and lower tiers are not weighed."""
    storage = Case("offline", case.store, recharge=case.recharge)
    if storage not in study.best_levels_kw:
        study.best_levels_kw[storage] = _best_levels(study, storage)
    return study.best_levels_kw[storage]


def _best_levels(study: Study, case: Case) -> Levels:
    accounts, hours, levels_kw = study.new_accounts(case), study.charge.interval_h, Levels()
    if is_one_fill_a_day(study, case):
        for window in study.played:
            for period in dict.fromkeys(slot.period for slot, _ in window):  # A window can span two.
                demands = tuple(kw * hours for slot, kw in window if slot.period == period)
                key, level_kw = (study.charge.name, period), accounts.ledgers[0].hindsight_kwh(demands) / hours
                levels_kw[key] = max(levels_kw.get(key, 0.0), level_kw)
        return levels_kw

    loads_kw = study.load_by_start
    starts_s = accounts.times_ahead(
        study.played[0][0][0], study.intervals[-1][0].end_s if study.tariff.calls else span_s(study.played[-1])[1]
    )
    demands_kwh = hours * np.array([loads_kw.get(start_s, math.nan) for start_s in starts_s.tolist()])
    longest = next((charge for charge in study.tariff.charges if charge.billing == "year"), study.charge)
    for _, part in by_period(longest, starts_s):
        prices = _prices(study, starts_s[part], demands_kwh[part] / hours)
        if needs_a_dispatch(study):
            levels_kw |= lowest_figures(
                accounts,
                starts_s[part],
                demands_kwh[part] / hours,
                study.kvar(starts_s[part], case.store.spare_kvar),
                prices,
            )
            continue
        for key, level_kwh in _cheapest(accounts, starts_s[part], demands_kwh[part], prices).items():
            levels_kw[key] = max(levels_kw.get(key, 0.0), level_kwh / hours)
    return levels_kw


def _prices(study: Study, starts_s: Times, load_kw: Floats) -> dict[tuple[str, str], float]:
    """Of a kW more on what the load alone is billed for, by charge and period."""
    tariff, known, hidden, prices = study.tariff, ~np.isnan(load_kw), 0.0, {}
    series = (starts_s[known], load_kw[known], study.kvar(starts_s[known]))
    if tariff.block_charge and known.any():
        hidden = max(fmean(bill.hidden_per_kw for bill in bills(tariff, *series)), 0.0)
    for charge in tariff.charges:
        for period, peak_kw in measured(charge, *series).items():
            price = charge.price.marginal(peak_kw, period) + hidden * (charge is tariff.block_charge)
            # A free charge still gets a trace of a price, so that its peak is one that is really reached.
            prices[charge.name, period.name] = max(price, 1e-6)
    return prices


def _cheapest(accounts: Accounts, starts_s: Times, demands: Floats, prices: dict[tuple[str, str], float]) -> Levels:
    charge, model = accounts.charge, accounts.storage_model()
    slots = [charge.slot_at(start_s) for start_s in starts_s.tolist()]
    costs = {}
    for each in accounts.tariff.charges:
        billed = billed_in(each, starts_s) & ~np.isnan(demands)
        for period, part in by_period(each, starts_s):
            if billed[part].any():
                inside = np.zeros_like(billed)
                inside[part] = billed[part]
                price = prices[each.name, period.name]
                costs[each.name, period.name] = PeakCost(
                    inside, each.price.minimum_kw * each.interval_h, ((np.inf, price),)
                )
    if not costs:
        return {}
    paths = LoadPaths(
        np.nan_to_num(demands)[None], np.array([accounts.recharges_in(slot) for slot in slots]), tuple(costs.values())
    )
    if not accounts.recharge:  # A moment before each window opens, in which the store fills.
        opens = [index for index, slot in enumerate(slots) if slot.start_s == slot.window_open_s]
        model = model._replace(charge_rate=model.capacity)
        paths = LoadPaths(
            np.insert(paths.demands, opens, 0.0, axis=1),
            np.insert(paths.may_charge, opens, True),
            tuple(cost._replace(inside=np.insert(cost.inside, opens, False)) for cost in paths.costs),
        )
    peaks = cheapest_peaks(paths, np.ones(1), model, model.capacity).peaks[0]
    return dict(zip(costs, peaks.tolist(), strict=True))
