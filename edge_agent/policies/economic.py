"""Charging and discharging for the least expected bill, within the guarantee. Quantities are in kWh per interval.

The advice of `guided` sets the level to hold. A kWh is sold only for more than it is expected to save if it is kept,
on energy and on peaks together.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import LEAST_HISTORY
from edge_agent.forecast.usage import prices_ahead
from edge_agent.once import Once
from edge_agent.policies.advice import cheapest_discharge
from edge_agent.policies.base import Situation
from edge_agent.policies.clamp import Clamp
from edge_agent.policies.guided import Guided
from edge_agent.policies.inputs import PlanInputs, TradingInputs
from edge_agent.policies.levels import FlatLevel
from edge_agent.policies.plan import EnergyTargets, Plan, Schedule
from edge_agent.policies.schedule import DayAhead, schedule_of
from edge_agent.policies.several_charges import ForTheLeadCharge
from edge_agent.policies.trading import Valuation, charging_level, lowest_levels, value_energy
from edge_agent.tariff.charge import Slot
from edge_agent.tuning import planning as tuning

Advice = Callable[[Situation, float, float], float]
"""From the situation, the demand and the cost of cycling one kWh, to a discharge."""


class _Kept(NamedTuple):
    """A valuation, which serves the rest of its hour while `premises` stay the same."""

    start_s: int
    premises: tuple[object, ...]
    valuation: Valuation


class Economic:
    """Without history it shaves as `anytime` does, and refills."""

    trades = True

    def __init__(self, ratio_limit: float | None = None, advice: Advice | None = None) -> None:
        self.policy = ForTheLeadCharge(Guided(ratio_limit))
        self._clamp = Clamp(ratio_limit)
        self._advice = advice or _advised
        self._kept: _Kept | None = None

    def idle_up_to_kwh(self, accounts: Accounts, slot: Slot) -> float:
        prices, storage = prices_ahead(accounts, slot.start_s), accounts.storage_model()
        has_surplus = accounts.log.before(accounts.log.place(slot.start_s)[0]).has_surplus
        least_price = min(prices.least, prices.least_export) if has_surplus else prices.least
        best_sale = prices.per_kwh[0] - accounts.trading_wear_cost
        if accounts.calls_ahead(slot) or best_sale > least_price / storage.efficiency:
            return -math.inf
        paid_kw = min((ledger.paid_for_kw(own) for ledger, own in accounts.active(slot)), default=math.inf)
        paid_kwh = paid_kw * accounts.charge.interval_h
        return min(paid_kwh, accounts.held_level_kwh(slot, paid_kwh, 0.0))

    def plan(self, inputs: PlanInputs) -> Plan:
        assert inputs.trading
        situation, ahead, load_kwh = inputs.situation, inputs.trading, inputs.load_kwh or 0.0
        demand_kwh = max(load_kwh, 0.0)
        targets, for_calls_kwh = self._targets(inputs)
        ceiling_kwh, curve, kept_kwh = _ceiling_kwh(inputs), None, 0.0
        if situation:
            level_kwh = self._level_kwh(situation, ahead, demand_kwh, for_calls_kwh)
            if situation.has_history and situation.is_lead:
                level_kwh, allowed_kwh = self._clamped(situation, demand_kwh, level_kwh)
                ceiling_kwh = min(ceiling_kwh, allowed_kwh)
                if min(targets.sell_to_load_kwh, targets.sell_to_export_kwh) < inputs.traded_kwh:
                    kept_kwh = self._kept_kwh(situation, ahead)
            ceiling_kwh = min(ceiling_kwh, level_kwh)
            curve = FlatLevel(situation, level_kwh, self.policy, demand_kwh)
        targets = _keeping(targets, kept_kwh)
        schedule = Once(partial(self._schedule, inputs, curve, ceiling_kwh, targets, kept_kwh))
        return Plan(
            inputs.start_s,
            ahead.storage,
            curve,
            ceiling_kwh,
            targets,
            True,
            load_kwh,
            schedule,
            counts_on_headroom=True,
        )

    def _level_kwh(self, situation: Situation, ahead: TradingInputs, demand_kwh: float, for_calls_kwh: float) -> float:
        if not situation.has_history:
            idle_kwh = self.policy.idle_up_to(situation)
            return idle_kwh if demand_kwh <= idle_kwh else self.policy.level(situation, demand_kwh)
        billing = [state for state in ahead.horizon.charges if state.inside[0]]
        if demand_kwh <= (sure_kwh := min(state.level_passed(tuning.NEGLIGIBLE_ODDS) for state in billing)):
            return sure_kwh
        # A kWh that is shaved costs its wear and its refill, less the import that it saves now.
        cycle_cost = max(ahead.wear_cost + ahead.refill_price - float(ahead.prices[0]), 0.0) * ahead.is_priced
        for_peaks = replace(situation, energy_left=max(situation.energy_left - for_calls_kwh, 0.0))
        return max(demand_kwh - self._advice(for_peaks, demand_kwh, cycle_cost), ahead.horizon.least_peak)

    def _clamped(self, situation: Situation, demand_kwh: float, level_kwh: float) -> tuple[float, float]:
        """Return the level within the guarantee, and the highest import that the guarantee allows."""
        advised_kwh = situation.discharge(demand_kwh, level_kwh)
        given_kwh = self._clamp.clamped(situation, demand_kwh, advised_kwh)
        allowed_kwh = max(min(self._clamp.allowed(situation, demand_kwh), situation.problem.high), situation.peak)
        if given_kwh != advised_kwh:
            return max(demand_kwh - given_kwh, situation.least_peak), allowed_kwh
        return min(level_kwh, allowed_kwh) if demand_kwh <= allowed_kwh else level_kwh, allowed_kwh

    def _targets(self, inputs: PlanInputs) -> tuple[EnergyTargets, float]:
        """Return the open interval's targets, and the energy that shaving must leave for a called event."""
        assert inputs.trading
        ahead, capacity = inputs.trading, inputs.trading.storage.capacity
        if ahead.call_prices[0] and not _may_trade(inputs):  # It cannot weigh the peak, so it does as it was called to.
            return EnergyTargets(0.0, 0.0, 0.0, least_import_kwh=float(ahead.call_limits_kwh[0])), 0.0
        if not _may_trade(inputs) or ahead.is_cheapest_now:
            return EnergyTargets(capacity, capacity), 0.0
        valuation, number = self._valuation(inputs)
        return valuation.targets[number], 0.0 if ahead.call_prices[0] else valuation.for_calls_kwh

    def _valuation(self, inputs: PlanInputs) -> tuple[Valuation, int]:
        """Return a valuation, and the open interval's place in it."""
        assert inputs.trading
        ahead, kept, load_kwh = inputs.trading, self._kept, inputs.load_kwh or 0.0
        interval_s = ahead.clock.interval_s
        premises = (ahead.source, ahead.storage, *(state.billed for state in ahead.horizon.charges))
        number = (inputs.start_s - kept.start_s) // interval_s if kept else -1
        if kept and kept.premises == premises and 0 <= number < len(kept.valuation.targets):
            surprise_kwh = abs(load_kwh - kept.valuation.loads_kwh[number])
            if surprise_kwh <= tuning.REVALUE_SHARE * ahead.storage.rate:
                return kept.valuation, number
        rest_of_hour = (3600 - 60 * ahead.clock.local(inputs.start_s).minute) // interval_s
        valuation = value_energy(ahead, load_kwh, rest_of_hour, self._next_window_kwh(ahead))
        self._kept = _Kept(inputs.start_s, premises, valuation)
        return valuation, 0

    def _next_window_kwh(self, ahead: TradingInputs) -> float:
        return self._kept_kwh(window[1], ahead) if (window := ahead.next_window()) else 0.0

    def _kept_kwh(self, situation: Situation, ahead: TradingInputs) -> float:
        """Return what the batteries must keep for the guarantee, beside any fuel."""
        return max(self._clamp.kept(situation) - ahead.fuel.energy_kwh, 0.0)

    def _schedule(
        self, inputs: PlanInputs, curve: FlatLevel | None, ceiling_kwh: float, targets: EnergyTargets, kept_kwh: float
    ) -> Schedule:
        assert inputs.trading
        ahead, load_kwh = inputs.trading, inputs.load_kwh or 0.0
        level_kwh = curve.level_kwh(load_kwh) if curve else math.inf
        if not _may_trade(inputs):
            day = DayAhead([load_kwh], [level_kwh], [ceiling_kwh], [targets], ahead.storage.capacity, kept_kwh, False)
            return schedule_of(inputs, day)
        valuation = value_energy(ahead, load_kwh, len(ahead.prices), self._next_window_kwh(ahead))
        levels_kwh = lowest_levels(ahead.horizon, lambda state: state.level_passed(tuning.LONG_ODDS))
        day = DayAhead(
            valuation.loads_kwh,
            [level_kwh, *levels_kwh[1:]],
            [ceiling_kwh, *valuation.ceilings_kwh[1:]],
            [targets, *(_keeping(each, kept_kwh) for each in valuation.targets[1:])],
            valuation.for_peaks_kwh,
            kept_kwh,
            True,
        )
        return schedule_of(inputs, day)


def _advised(situation: Situation, demand_kwh: float, cycle_cost: float) -> float:
    assert situation.outlook
    return cheapest_discharge(situation.outlook(), situation.energy_left, demand_kwh, cycle_cost)


def _may_trade(inputs: PlanInputs) -> bool:
    assert inputs.trading
    if inputs.situation and not inputs.situation.has_history:
        return False
    return inputs.storage.charge_rate > 0 and len(inputs.trading.horizon.earlier.dates) >= LEAST_HISTORY


def _ceiling_kwh(inputs: PlanInputs) -> float:
    """Charging may pass the peak so far only toward a level that is nearly sure, and never the load's own peak."""
    assert inputs.trading
    ahead = inputs.trading
    if not _may_trade(inputs):
        return inputs.charge_ceiling_kwh or 0.0
    levels_kwh = [min(charging_level(state), state.bare_limit) for state in ahead.horizon.charges if state.inside[0]]
    return min(ahead.max_import_kwh, float(ahead.call_limits_kwh[0]), *levels_kwh)


def _keeping(targets: EnergyTargets, kept_kwh: float) -> EnergyTargets:
    if not kept_kwh:
        return targets
    return targets._replace(
        sell_to_load_kwh=max(targets.sell_to_load_kwh, kept_kwh),
        sell_to_export_kwh=max(targets.sell_to_export_kwh, kept_kwh),
    )
