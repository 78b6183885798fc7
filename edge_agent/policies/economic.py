"""Charging and discharging for the least expected bill, clamped to keep a ratio L. In kWh per interval.

Peaks come first, since a kW on one costs as much as a hundred kWh can earn. The advice sets the level to hold, and the
scenarios say what must stay in store for the peaks that may yet come. Only the rest is traded.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.demand_log import Days
from edge_agent.accounts.storage_model import Floats
from edge_agent.forecast.horizon import DemandChargeState, Horizon
from edge_agent.forecast.later_peaks import level_passed
from edge_agent.forecast.scenarios import scenarios
from edge_agent.forecast.usage import prices_ahead
from edge_agent.policies.advice import NEGLIGIBLE_ODDS, cheapest_discharge
from edge_agent.policies.base import LEAST_HISTORY, Situation
from edge_agent.policies.clamp import DEFAULT_RATIO_LIMIT, Clamp
from edge_agent.policies.guided import Guided
from edge_agent.policies.inputs import PlanInputs, TradingInputs
from edge_agent.policies.levels import FlatLevel
from edge_agent.policies.plan import EnergyTargets, Plan, Schedule
from edge_agent.policies.schedule import DayAhead, schedule_of
from edge_agent.policies.several_charges import ForTheLeadCharge
from edge_agent.policies.trading import RESERVED, Market, Offer, aims_ahead
from edge_agent.tariff.charge import Slot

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


class Economic:
    """Without history it shaves as `anytime` does, and refills."""

    trades = True

    def __init__(self, ratio_limit: float = DEFAULT_RATIO_LIMIT, advice: Advice | None = None) -> None:
        self.policy = ForTheLeadCharge(Guided(ratio_limit))
        self._clamp = Clamp(ratio_limit)
        self._advice = advice or _advised

    def idle_up_to_kwh(self, accounts: Accounts, slot: Slot) -> float:
        earlier = accounts.log.before(accounts.log.place(slot.start_s)[0])
        if accounts.calls_ahead(slot) or not _is_cheapest(*prices_ahead(accounts, slot.start_s), earlier):
            return -math.inf
        paid_kw = min((ledger.paid_for_kw(own) for ledger, own in accounts.active(slot)), default=math.inf)
        return accounts.lowered_kw(slot, paid_kw) * accounts.charge.interval_h

    def plan(self, inputs: PlanInputs) -> Plan:
        assert inputs.trading
        situation, ahead, demand = inputs.situation, inputs.trading, inputs.load_kwh or 0.0
        horizon, imported = ahead.horizon, max(demand, 0.0)
        ceilings = _ceilings(ahead, _may_trade(inputs))
        gentle = imported + horizon.model.capacity * horizon.interval_h / GENTLE_REFILL_H
        paid_for = min((state.paid_for for state in horizon.charges if state.inside[0]), default=math.inf)
        ceiling = min(float(ceilings[0]), max(paid_for, gentle))
        targets, for_calls = self._targets(inputs, ceilings)
        if ahead.call_prices[0]:
            targets, for_calls = targets._replace(least_import_kwh=float(ahead.call_limits_kwh[0])), 0.0
        level, kept = math.inf, 0.0
        if situation and not situation.has_history:
            idle = self.policy.idle_up_to(situation)
            level = idle if imported <= idle else self.policy.level(situation, imported)
        elif situation:
            level = min(level_passed(state, NEGLIGIBLE_ODDS) for state in horizon.charges if state.inside[0])
            if imported > level:
                for_peaks = replace(situation, energy_left=max(situation.energy_left - for_calls, 0.0))
                level = max(imported - self._advice(for_peaks, imported, _cycle_cost(ahead)), horizon.least_peak)
            if situation.is_lead:
                level, allowed = self._clamped(situation, imported, level)
                ceiling = min(ceiling, allowed)
                if min(targets.sell_to_load_kwh, targets.sell_to_export_kwh) < inputs.energy_kwh:
                    kept = self._clamp.kept(situation)
            ceiling = min(ceiling, level)
        curve = FlatLevel(situation, level, self.policy, imported) if situation else None
        plan = Plan(inputs.start_s, inputs.storage, curve, ceiling, _keeping(targets, kept), True, demand)
        return replace(plan, schedule=cache(partial(self._schedule, inputs, plan, kept)))

    def _clamped(self, situation: Situation, imported: float, level: float) -> tuple[float, float]:
        advised = situation.discharge(imported, level)
        given = self._clamp.clamped(situation, imported, advised)
        allowed = max(min(self._clamp.allowed(situation, imported), situation.problem.high), situation.peak)
        if given != advised:
            level = max(imported - given, situation.least_peak)
        elif imported <= allowed:
            level = min(level, allowed)
        return level, allowed

    def _schedule(self, inputs: PlanInputs, plan: Plan, kept: float) -> Schedule:
        assert inputs.trading
        ahead, demand, capacity = inputs.trading, inputs.load_kwh or 0.0, inputs.storage.capacity
        day = DayAhead([demand], [math.inf], [0.0], [plan.energy], capacity, kept, _refill_price(ahead), False)
        if _may_trade(inputs):
            ceilings = _ceilings(ahead, True)
            markets, loads = self._markets(ahead, demand, ceilings)
            aims = aims_ahead(markets, capacity, _refill_price(ahead), len(markets))
            targets = [
                _keeping(EnergyTargets(*each[:4], limit), kept)
                for each, limit in zip(aims, ahead.call_limits_kwh.tolist(), strict=True)
            ]
            levels = _defended(ahead.horizon).tolist()
            day = DayAhead(
                loads.tolist(), levels, ceilings.tolist(), targets, markets[0].reserve, kept, day.refill_price, True
            )
        return schedule_of(inputs, plan, day)

    def _targets(self, inputs: PlanInputs, ceilings: Floats) -> tuple[EnergyTargets, float]:
        assert inputs.trading
        ahead, capacity, may_trade = inputs.trading, inputs.storage.capacity, _may_trade(inputs)
        if ahead.call_prices[0] and not may_trade:  # It cannot weigh the peak, so it does as it was called to.
            return EnergyTargets(0.0, 0.0, 0.0), 0.0
        is_cheapest = _is_cheapest(ahead.prices, ahead.export_prices, ahead.horizon.earlier)
        if not may_trade or (is_cheapest and not ahead.call_prices.any()):
            return EnergyTargets(capacity, capacity), 0.0
        markets = self._markets(ahead, inputs.load_kwh or 0.0, ceilings)[0]
        aims = aims_ahead(markets, capacity, _refill_price(ahead), 1)[0]
        return EnergyTargets(*aims[:4]), aims.for_calls

    def _markets(self, ahead: TradingInputs, demand: float, ceilings: Floats) -> tuple[list[Market], Floats]:
        horizon, model = ahead.horizon, ahead.horizon.model
        later, weights = scenarios(horizon, demand)
        loads = np.column_stack([np.full(len(later), demand), later])
        imports = np.maximum(loads, 0.0)
        surplus = np.minimum(imports - loads, model.charge_rate)
        headroom = np.clip(ceilings - imports, 0.0, model.charge_rate - surplus)
        covered = np.minimum(imports, model.rate)
        paid = np.clip(imports - ahead.call_limits_kwh, 0.0, model.rate)
        exportable = np.clip(loads + model.export_rate, covered, model.rate) - covered
        offers = [
            map(Offer, prices.tolist(), (weights @ kwh).tolist())
            for prices, kwh in (
                (ahead.export_prices / model.efficiency, surplus * model.efficiency),
                ((ahead.prices + ahead.call_prices) / model.efficiency, headroom * model.efficiency),
                (ahead.prices + ahead.call_prices - ahead.wear_cost, paid),
                (ahead.export_prices - ahead.wear_cost, exportable),
            )
        ]
        reserves = self._reserves(ahead, loads, REFILL_TRUST * model.efficiency * (surplus + headroom))
        worth = _peak_worth(horizon, loads, weights) if ahead.call_prices.any() else RESERVED
        return list(map(Market, *offers, reserves.tolist(), [worth] * len(reserves))), weights @ loads

    def _reserves(self, ahead: TradingInputs, loads: Floats, refills: Floats) -> Floats:
        """What must be in store as each interval ends, for the scenarios and for the bound's next window."""
        horizon, model = ahead.horizon, ahead.horizon.model
        levels = _defended(horizon)
        drawn = np.where(loads > levels, np.minimum(loads - levels, model.rate), -refills).cumsum(axis=1)
        needs = np.maximum.accumulate(drawn[:, ::-1], axis=1)[:, ::-1] - drawn
        reserves = np.sort(needs, axis=0)[-1 - int(UNCOVERED_SHARE * len(needs))]
        if ahead.next_window:
            opens, situation = ahead.next_window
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


def _ceilings(ahead: TradingInputs, may_trade: bool) -> Floats:
    """For each interval ahead. A level under a ratchet's floor is not free, since it would ratchet later bills."""

    def sure_level(state: DemandChargeState) -> float:
        if not may_trade:
            return state.paid_for
        return level_passed(state._replace(billed=state.paid_for), CEILING_ODDS)

    return _lowest(ahead.horizon, sure_level, ahead.max_import_kwh)


def _lowest(horizon: Horizon, level_of: Callable[[DemandChargeState], float], highest: float) -> Floats:
    levels = np.full(len(horizon.may_charge), highest)
    for state in horizon.charges:
        levels = np.where(state.inside, np.minimum(levels, level_of(state)), levels)
    return levels


def _keeping(targets: EnergyTargets, kept: float) -> EnergyTargets:
    return targets._replace(
        sell_to_load_kwh=max(targets.sell_to_load_kwh, kept), sell_to_export_kwh=max(targets.sell_to_export_kwh, kept)
    )


def _may_trade(inputs: PlanInputs) -> bool:
    assert inputs.trading
    if inputs.situation and not inputs.situation.has_history:
        return False
    return inputs.storage.charge_rate > 0 and len(inputs.trading.horizon.earlier.dates) >= LEAST_HISTORY


def _is_cheapest(prices: Floats, export_prices: Floats, earlier: Days) -> bool:
    """Then filling the store is right whatever the load will be."""
    return bool(0 <= prices[0] <= (np.minimum(prices, export_prices) if earlier.has_surplus else prices).min())


def _refill_price(ahead: TradingInputs) -> float:
    """Of a kWh that can be delivered, in the day's cheaper hours."""
    return float(np.sort(ahead.prices)[len(ahead.prices) // 4]) / ahead.horizon.model.efficiency


def _cycle_cost(ahead: TradingInputs) -> float:
    """What a kWh that is shaved now costs in wear and refilling, beyond the import that it saves."""
    return max(ahead.wear_cost + _refill_price(ahead) - float(ahead.prices[0]), 0.0) if ahead.is_priced else 0.0
