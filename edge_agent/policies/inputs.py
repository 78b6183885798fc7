"""All that a planner knows of an interval, copied from the accounts. Quantities are in kWh per interval."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.horizon import Horizon, horizon_from
from edge_agent.forecast.usage import prices_ahead
from edge_agent.once import Once
from edge_agent.pmd import offline_peak
from edge_agent.policies.base import Situation
from edge_agent.policies.plan import EnergyTargets
from edge_agent.policies.recharging import ceiling_kw, refill_targets, supply_kw
from edge_agent.policies.situations import Foresee, charge_situation, situation_at, stands_alone
from edge_agent.tariff.charge import DemandCharge, Slot


class Fuel(NamedTuple):
    """The fuel cells' part of the storage's energy and rate limit. That part shaves, and is never traded."""

    energy_kwh: float
    rate_kwh: float


NO_FUEL = Fuel(0.0, 0.0)


class TradingInputs(NamedTuple):
    """What a planner that trades needs besides. Arrays start with the open interval, and reach a day ahead.

    Attributes:
        storage: The units that can be recharged, which alone are traded.
        next_window: Gives in how many intervals the guaranteed charge's next window opens, and its situation.
        wear_cost: For each kWh delivered.
        refill_price: Of a kWh that can be delivered, in the day's cheaper hours.
        is_cheapest_now: Whether filling the store is right whatever the load will be.
        is_priced: Whether the demand charges have prices to weigh energy against.
        call_prices: What called events add to the price of each kWh that is imported above `call_limits_kwh`.
        call_limits_kwh: Infinite where there is no event.
        source: It changes whenever prices are read or an event is called.
    """

    horizon: Horizon
    storage: StorageModel
    next_window: Callable[[], tuple[int, Situation] | None]
    prices: Floats
    export_prices: Floats
    wear_cost: float
    refill_price: float
    is_cheapest_now: bool
    is_priced: bool
    max_import_kwh: float
    call_prices: Floats
    call_limits_kwh: Floats
    source: object
    clock: DemandCharge
    currency: str
    fuel: Fuel


class PlanInputs(NamedTuple):
    """What is known of the open interval.

    Attributes:
        energy_kwh: What the storage could deliver when the interval opened.
        load_kwh: What the load is heading for, or None. A surplus is negative.
        load_is_known: Whether that is final, as it is in the paper and in a back-test with ideal tracking.
        situation: The paper's problem. None outside the billed hours, and while there are no demand bounds.
        charge_ceiling_kwh: The import that raises no bill. None where the agent does not recharge.
        refill: The targets of a plan that does not trade.
    """

    start_s: int
    storage: StorageModel
    energy_kwh: float
    load_kwh: float | None
    load_is_known: bool
    situation: Situation | None
    charge_ceiling_kwh: float | None
    refill: EnergyTargets
    trading: TradingInputs | None

    @property
    def traded_kwh(self) -> float:
        """The part of `energy_kwh` that may be traded, which is the batteries'."""
        return max(self.energy_kwh - self.trading.fuel.energy_kwh, 0.0) if self.trading else 0.0


def plan_inputs(
    accounts: Accounts,
    slot: Slot,
    energy_kwh: float,
    load_kwh: float | None,
    *,
    trades: bool,
    load_is_known: bool = False,
    power_kw: float | None = None,
    foresee: Foresee | None = None,
    fuel: Fuel = NO_FUEL,
) -> PlanInputs:
    """Gather the inputs. `power_kw` is what the storage can give now, and defaults to its rating."""
    storage, free_kw = accounts.storage_model(power_kw), ceiling_kw(accounts, slot)
    situation = None if power_kw == 0 else situation_at(accounts, slot, energy_kwh, power_kw, foresee)
    trading = _trading_inputs(accounts, slot, situation, power_kw, fuel) if trades else None
    if not load_is_known:  # The plan is solved on another thread, which must not read the accounts.
        for read_later in (situation and situation.outlook, trading and trading.next_window):
            if callable(read_later):
                read_later()
    # The live loop falls back on refilling, whatever its planner.
    needs_refill = not load_is_known or not (trades or energy_kwh >= storage.capacity)
    return PlanInputs(
        slot.start_s,
        storage,
        energy_kwh,
        None if load_kwh is None else accounts.as_usual_kwh(slot, load_kwh),
        load_is_known,
        situation,
        None if free_kw is None else free_kw * accounts.charge.interval_h,
        refill_targets(accounts, slot) if needs_refill else EnergyTargets(storage.capacity, storage.capacity),
        trading,
    )


def _trading_inputs(
    accounts: Accounts, slot: Slot, situation: Situation | None, power_kw: float | None, fuel: Fuel
) -> TradingInputs:
    tariff, hours, calls = accounts.tariff, accounts.charge.interval_h, accounts.calls_ahead(slot)
    horizon, prices = horizon_from(accounts, slot, power_kw, whole_day=True), prices_ahead(accounts, slot.start_s)
    call_prices, call_limits_kwh = np.zeros(len(prices.per_kwh)), np.full(len(prices.per_kwh), np.inf)
    for call in calls:
        inside = call.holds(accounts.times_ahead(slot, slot.start_s + DAY_S))
        call_prices[inside], call_limits_kwh[inside] = call.price_per_kwh, call.under_kw * hours
    least_price = prices.least_export if horizon.earlier.has_surplus else prices.least
    is_cheapest_now = not calls and 0 <= prices.per_kwh[0] <= least_price
    return TradingInputs(
        horizon,
        accounts.trading_model(power_kw),
        Once(partial(_next_window, accounts, slot, situation, power_kw)),
        prices.per_kwh,
        prices.export_per_kwh,
        accounts.trading_wear_cost,
        prices.cheap / horizon.storage.efficiency,
        bool(is_cheapest_now),
        tariff.is_priced,
        supply_kw(accounts) * hours,
        call_prices,
        call_limits_kwh,
        (tariff.prices_version, accounts.calls),
        accounts.charge,
        tariff.currency,
        fuel,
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
    alone = stands_alone(accounts, opening)
    if not (now and now.is_lead and now.history and opening.window_open_s == open_s):
        full_kwh, refills = accounts.store.usable_kwh, accounts.storage_model()
        situation = charge_situation(ledger, opening, full_kwh, power_kw, refills, True, stands_alone=alone)
        return (ahead, situation) if situation else None
    # The open window is not history yet, so its bounds stand in, with the optimum that it has reached.
    problem = replace(now.problem, slots=opening.slots_left)
    if opening.period != ledger.charge.slot_at(slot.start_s).period:
        return ahead, Situation(problem, (), problem.capacity, 0.0, stands_alone=alone)
    history = now.history._replace(period_optimum=max(now.history.period_optimum, offline_peak(now.problem, now.past)))
    return ahead, replace(now, problem=problem, past=(), energy_left=problem.capacity, history=history, others=())
