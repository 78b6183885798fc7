"""All that the economic policy knows as an interval opens, billed or not. In kWh per interval."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.demand_log import Days
from edge_agent.accounts.storage_model import Floats
from edge_agent.forecast.horizon import Horizon, horizon_from
from edge_agent.forecast.usage import prices_ahead
from edge_agent.pmd import offline_peak
from edge_agent.policies.base import LEAST_HISTORY, Situation
from edge_agent.policies.recharging import supply_kw
from edge_agent.policies.situations import charge_situation, situation_at
from edge_agent.tariff.charge import Slot


@dataclass(frozen=True)
class Prospect:
    """Arrays start with the open interval, and reach a day ahead.

    Attributes:
        situation: None outside the billed hours, and while there are no bounds.
        next_window: In how many intervals the bound's next window opens, and its problem.
        export_prices: No higher than `prices`, since a plan cannot import and export at once.
        wear_cost: For each kWh delivered.
        is_priced: Whether the demand charges have prices to weigh energy against.
        called: What called events add to the price of each kWh that is imported above `called_above`.
    """

    energy: float
    horizon: Horizon
    situation: Situation | None
    next_window: tuple[int, Situation] | None
    prices: Floats
    export_prices: Floats
    wear_cost: float
    max_import: float
    is_priced: bool
    called: Floats
    called_above: Floats

    @property
    def may_trade(self) -> bool:
        if self.situation and not self.situation.has_history:
            return False
        return self.horizon.model.charge_rate > 0 and len(self.horizon.earlier.dates) >= LEAST_HISTORY

    @property
    def is_cheapest_now(self) -> bool:
        """Then filling the store is right whatever the load will be."""
        return not self.called.any() and _is_cheapest(self.prices, self.export_prices, self.horizon.earlier)

    @property
    def usual_refill_price(self) -> float:
        """Of a kWh that can be delivered, in the day's cheaper hours."""
        return float(np.sort(self.prices)[len(self.prices) // 4]) / self.horizon.model.efficiency

    @property
    def cycle_cost(self) -> float:
        """What a kWh that is shaved now costs in wear and refilling, beyond the import that it saves."""
        return max(self.wear_cost + self.usual_refill_price - float(self.prices[0]), 0.0) if self.is_priced else 0.0


def is_quiet(accounts: Accounts, slot: Slot, energy_kwh: float, load_kwh: float) -> bool:
    """Whether the orders would surely leave the storage idle, which spares a back-test most of its work."""
    if energy_kwh < accounts.store.usable_kwh * (1 - 1e-9) or accounts.calls_ahead(slot):
        return False
    paid_kw = min((ledger.paid_for_kw(own) for ledger, own in accounts.active(slot)), default=math.inf)
    if load_kwh > accounts.lowered_kw(slot, paid_kw) * accounts.charge.interval_h:
        return False
    prices = prices_ahead(accounts, slot.start_s)
    return _is_cheapest(*prices, accounts.log.before(accounts.log.place(slot.start_s)[0]))


def _is_cheapest(prices: Floats, export_prices: Floats, earlier: Days) -> bool:
    return bool(0 <= prices[0] <= (np.minimum(prices, export_prices) if earlier.has_surplus else prices).min())


def prospect_from(accounts: Accounts, slot: Slot, energy_kwh: float, power_kw: float | None = None) -> Prospect:
    tariff = accounts.tariff
    horizon = horizon_from(accounts, slot, power_kw, whole_day=True)
    prices, export_prices = prices_ahead(accounts, slot.start_s)
    situation = situation_at(accounts, slot, energy_kwh, power_kw)
    called, called_above = np.zeros(len(prices)), np.zeros(len(prices))
    for call in accounts.calls_ahead(slot):
        inside = call.holds(accounts.times_ahead(slot, slot.start_s + DAY_S))
        called[inside], called_above[inside] = call.price_per_kwh, call.under_kw * accounts.charge.interval_h
    return Prospect(
        energy_kwh,
        horizon,
        situation,
        _next_window(accounts, slot, situation, power_kw) if tariff.energy or called.any() else None,
        prices,
        np.minimum(export_prices, prices),
        accounts.store.wear_cost_per_kwh,
        supply_kw(accounts) * accounts.charge.interval_h,
        tariff.is_priced,
        called,
        called_above,
    )


def _next_window(
    accounts: Accounts, slot: Slot, now: Situation | None, power_kw: float | None
) -> tuple[int, Situation] | None:
    ledger, end_s = accounts.lead(slot)[0], slot.start_s + DAY_S
    spans_s = ledger.charge.spans_between(slot.start_s, end_s)
    open_s = next((open_s for open_s, _ in spans_s if slot.start_s < open_s <= end_s), None)
    if open_s is None:
        return None
    opening, ahead = ledger.charge.slot_at(open_s), (open_s - slot.start_s) // accounts.charge.interval_s
    if not (now and now.is_lead and now.history and opening.window_open_s == open_s):
        situation = charge_situation(
            ledger, opening, accounts.store.usable_kwh, power_kw, accounts.storage_model(), True
        )
        return (ahead, situation) if situation else None
    # The open window is not history yet, so its bounds stand in, with the optimum that it has reached.
    optimum = (
        0.0
        if opening.period != ledger.charge.slot_at(slot.start_s).period
        else max(now.history.period_optimum, offline_peak(now.problem, now.past))
    )
    problem, history = replace(now.problem, slots=opening.slots_left), now.history._replace(period_optimum=optimum)
    return ahead, Situation(problem, (), problem.capacity, now.peak if optimum else 0.0, history)
