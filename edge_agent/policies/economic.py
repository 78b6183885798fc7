"""Charging and discharging for the least expected bill, clamped to keep a ratio L. In kWh per interval.

Peaks come first, since a kW on one costs as much as a hundred kWh can earn. The advice sets the level to hold, and the
scenarios say what must stay in store for the peaks that may yet come. Only the rest is traded.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge_agent.accounts.storage_model import Floats
from edge_agent.forecast.horizon import DemandChargeState, Horizon
from edge_agent.forecast.later_peaks import level_passed
from edge_agent.forecast.scenarios import scenarios
from edge_agent.policies.advice import NEGLIGIBLE_ODDS, cheapest_discharge
from edge_agent.policies.base import Situation
from edge_agent.policies.clamp import DEFAULT_RATIO_LIMIT, Clamp
from edge_agent.policies.guided import Guided
from edge_agent.policies.orders import Orders
from edge_agent.policies.prospect import Prospect
from edge_agent.policies.several_charges import ForTheLeadCharge
from edge_agent.policies.trading import RESERVED, Aims, Market, Offer, aims_ahead

RESERVE_ODDS = 0.05
"""Energy is kept for a peak unless the period's later days are this unlikely to stay under it."""
CEILING_ODDS = 1e-16
"""Likewise for the level up to which it charges. Days are not independent, so the true odds are far shorter."""
GENTLE_REFILL_H = 6.0
"""Above the peak so far, it charges no faster than fills the store in this time. A shutdown then costs little."""
UNCOVERED_SHARE = 0.2
"""Of the scenarios: the hardest, which the reserve need not cover. A third of them are hard days to begin with."""
REFILL_TRUST = 0.6
"""The share of the headroom before a peak that is counted on to refill the reserve."""

Advice = Callable[[Situation, float, float], float]


class Economic(ForTheLeadCharge):
    """As a `Policy`, it is `guided`, which it falls back on while there is no history."""

    def __init__(self, ratio_limit: float = DEFAULT_RATIO_LIMIT, advice: Advice | None = None) -> None:
        super().__init__(Guided(ratio_limit))
        self._clamp = Clamp(ratio_limit)
        self._advice = advice or _advised

    def orders(self, prospect: Prospect, demand: float) -> Orders:
        """For an interval whose load is expected to be `demand`, which is negative under a surplus."""
        situation, horizon = prospect.situation, prospect.horizon
        ceilings = _ceilings(prospect)
        gentle = max(demand, 0.0) + horizon.model.capacity * horizon.interval_h / GENTLE_REFILL_H
        paid_for = min((state.paid_for for state in horizon.charges if state.inside[0]), default=math.inf)
        ceiling = min(float(ceilings[0]), max(paid_for, gentle))
        orders = Orders(horizon.model, math.inf, ceiling, self._aims(prospect, demand, ceilings))
        if prospect.called[0]:
            orders = orders._replace(sold_down_to=float(prospect.called_above[0]))
        if situation is None:
            return orders
        imported = max(demand, 0.0)
        if not situation.has_history:
            is_idle = imported <= self.idle_up_to(situation)
            return orders._replace(level=self.idle_up_to(situation) if is_idle else self.level(situation, imported))
        level = min(level_passed(state, NEGLIGIBLE_ODDS) for state in horizon.charges if state.inside[0])
        if imported > level:
            called_kwh = 0.0 if prospect.called[0] else orders.aims.for_calls
            for_peaks = replace(situation, energy_left=max(situation.energy_left - called_kwh, 0.0))
            level = max(imported - self._advice(for_peaks, imported, prospect.cycle_cost), horizon.least_peak)
        if situation.is_lead:
            orders, level = self._clamped(orders, situation, demand, level)
        return orders._replace(level=level, ceiling=min(orders.ceiling, level))

    def _clamped(self, orders: Orders, situation: Situation, demand: float, level: float) -> tuple[Orders, float]:
        imported, energy = max(demand, 0.0), situation.energy_left
        advised = situation.discharge(imported, level)
        given = self._clamp.clamped(situation, imported, advised)
        allowed = max(min(self._clamp.allowed(situation, imported), situation.problem.high), situation.peak)
        if given != advised:
            level = max(imported - given, situation.least_peak)
        elif imported <= allowed:
            level = min(level, allowed)
        if min(orders.aims.into_load, orders.aims.into_export) < energy:
            orders = orders._replace(most=energy - self._clamp.kept(situation))
        return orders._replace(ceiling=min(orders.ceiling, allowed)), level

    def ahead(self, prospect: Prospect, demand: float) -> tuple[list[Orders], list[float], float]:
        """The orders that each interval ahead would get, its expected load, and the open interval's reserve."""
        horizon, ceilings = prospect.horizon, _ceilings(prospect)
        if not prospect.may_trade:
            return [], [demand], horizon.model.capacity
        markets, loads = self._markets(prospect, demand, ceilings)
        aims = aims_ahead(markets, horizon.model.capacity, prospect.usual_refill_price, len(markets))
        planned = zip(_defended(horizon).tolist(), ceilings.tolist(), aims, strict=True)
        orders = [
            Orders(horizon.model, *each, sold_down_to=above)
            for each, above in zip(planned, prospect.called_above.tolist(), strict=True)
        ]
        return orders, loads.tolist(), markets[0].reserve

    def _aims(self, prospect: Prospect, demand: float, ceilings: Floats) -> Aims:
        capacity = prospect.horizon.model.capacity
        if prospect.called[0] and not prospect.may_trade:  # It cannot weigh the peak, so it does as it was called to.
            return Aims(0.0, 0.0, 0.0, math.inf)
        if not prospect.may_trade or prospect.is_cheapest_now:
            return Aims(capacity, capacity, math.inf, math.inf)
        return aims_ahead(self._markets(prospect, demand, ceilings)[0], capacity, prospect.usual_refill_price, 1)[0]

    def _markets(self, prospect: Prospect, demand: float, ceilings: Floats) -> tuple[list[Market], Floats]:
        horizon, model = prospect.horizon, prospect.horizon.model
        later, weights = scenarios(horizon, demand)
        loads = np.column_stack([np.full(len(later), demand), later])
        imports = np.maximum(loads, 0.0)
        surplus = np.minimum(imports - loads, model.charge_rate)
        headroom = np.clip(ceilings - imports, 0.0, model.charge_rate - surplus)
        covered = np.minimum(imports, model.rate)
        paid = np.clip(imports - prospect.called_above, 0.0, model.rate)
        exportable = np.clip(loads + model.export_rate, covered, model.rate) - covered
        offers = [
            map(Offer, prices.tolist(), (weights @ kwh).tolist())
            for prices, kwh in (
                (prospect.export_prices / model.efficiency, surplus * model.efficiency),
                ((prospect.prices + prospect.called) / model.efficiency, headroom * model.efficiency),
                (prospect.prices + prospect.called - prospect.wear_cost, paid),
                (prospect.export_prices - prospect.wear_cost, exportable),
            )
        ]
        reserves = self._reserves(prospect, loads, REFILL_TRUST * model.efficiency * (surplus + headroom))
        worth = _peak_worth(horizon, loads, weights) if prospect.called.any() else RESERVED
        return list(map(Market, *offers, reserves.tolist(), [worth] * len(reserves))), weights @ loads

    def _reserves(self, prospect: Prospect, loads: Floats, refills: Floats) -> Floats:
        """What must be in store as each interval ends, for the scenarios and for the bound's next window."""
        horizon, model = prospect.horizon, prospect.horizon.model
        levels = _defended(horizon)
        drawn = np.where(loads > levels, np.minimum(loads - levels, model.rate), -refills).cumsum(axis=1)
        needs = np.maximum.accumulate(drawn[:, ::-1], axis=1)[:, ::-1] - drawn
        reserves = np.sort(needs, axis=0)[-1 - int(UNCOVERED_SHARE * len(needs))]
        if prospect.next_window:
            opens, situation = prospect.next_window
            refilled = refills[:, :opens].min(axis=0).cumsum()
            reserves[:opens] = np.maximum(reserves[:opens], self._clamp.kept(situation) - (refilled[-1] - refilled))
        kept: Floats = np.minimum(reserves, model.capacity)
        return kept


def _advised(situation: Situation, demand: float, cycle_cost: float) -> float:
    assert situation.outlook
    return cheapest_discharge(situation.outlook(), situation.energy_left, demand, cycle_cost)


def _peak_worth(horizon: Horizon, loads: Floats, weights: Floats) -> float:
    """Of a kWh that is kept for peaks: each charge's price, spread over the hours that are expected above its level."""
    worth = 0.0
    for state in horizon.charges:
        hours = horizon.interval_h * (state.inside & (loads > level_passed(state, RESERVE_ODDS))).sum(axis=1)
        worth += state.price * float(weights @ ((hours > 0) / np.maximum(hours, horizon.interval_h)))
    return worth


def _defended(horizon: Horizon) -> Floats:
    """For each interval ahead, the level that energy is kept for."""
    return _lowest(horizon, lambda state: level_passed(state, RESERVE_ODDS), math.inf)


def _ceilings(prospect: Prospect) -> Floats:
    """For each interval ahead. A level under a ratchet's floor is not free, since it would ratchet later bills."""

    def sure_level(state: DemandChargeState) -> float:
        if not prospect.may_trade:
            return state.paid_for
        return level_passed(state._replace(billed=state.paid_for), CEILING_ODDS)

    return _lowest(prospect.horizon, sure_level, prospect.max_import)


def _lowest(horizon: Horizon, level_of: Callable[[DemandChargeState], float], highest: float) -> Floats:
    levels = np.full(len(horizon.may_charge), highest)
    for state in horizon.charges:
        levels = np.where(state.inside, np.minimum(levels, level_of(state)), levels)
    return levels
