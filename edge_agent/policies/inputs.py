"""All that a planner knows of an interval, copied from the accounts. Quantities are in kWh per interval."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.horizon import Horizon, horizon_from
from edge_agent.forecast.usage import prices_ahead
from edge_agent.pmd import offline_peak
from edge_agent.policies.base import Situation
from edge_agent.policies.plan import EnergyTargets
from edge_agent.policies.recharging import ceiling_kw, refill_targets, supply_kw
from edge_agent.policies.situations import Foresee, charge_situation, situation_at
from edge_agent.tariff.charge import DemandCharge, Slot


@dataclass(frozen=True)
class TradingInputs:
    """What a planner that trades needs besides. Arrays start with the open interval, and reach a day ahead.

    Attributes:
        next_window: In how many intervals the guaranteed charge's next window opens, and its situation.
        export_prices: No higher than `prices`, since a plan cannot import and export at once.
        wear_cost: For each kWh delivered.
        is_priced: Whether the demand charges have prices to weigh energy against.
        call_prices: What called events add to the price of each kWh that is imported above `call_limits_kwh`.
        clock: Gives local times, for the plan's explanation.
    """

    horizon: Horizon
    next_window: tuple[int, Situation] | None
    prices: Floats
    export_prices: Floats
    wear_cost: float
    max_import_kwh: float
    is_priced: bool
    call_prices: Floats
    call_limits_kwh: Floats
    clock: DemandCharge
    currency: str


@dataclass(frozen=True)
class PlanInputs:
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
) -> PlanInputs:
    """Gather the inputs. `power_kw` is what the storage can give now, and defaults to its rating."""
    storage, free_kw = accounts.storage_model(power_kw), ceiling_kw(accounts, slot)
    situation = None if power_kw == 0 else situation_at(accounts, slot, energy_kwh, power_kw, foresee)
    if situation and situation.outlook and not load_is_known:
        situation.outlook()  # The plan is solved on another thread, which must not read the accounts.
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
        _trading_inputs(accounts, slot, situation, power_kw) if trades else None,
    )


def _trading_inputs(
    accounts: Accounts, slot: Slot, situation: Situation | None, power_kw: float | None
) -> TradingInputs:
    tariff, hours = accounts.tariff, accounts.charge.interval_h
    prices, export_prices = prices_ahead(accounts, slot.start_s)
    call_prices, call_limits_kwh = np.zeros(len(prices)), np.zeros(len(prices))
    for call in accounts.calls_ahead(slot):
        inside = call.holds(accounts.times_ahead(slot, slot.start_s + DAY_S))
        call_prices[inside], call_limits_kwh[inside] = call.price_per_kwh, call.under_kw * hours
    return TradingInputs(
        horizon_from(accounts, slot, power_kw, whole_day=True),
        _next_window(accounts, slot, situation, power_kw) if tariff.energy or call_prices.any() else None,
        prices,
        np.minimum(export_prices, prices),
        accounts.store.wear_cost_per_kwh,
        supply_kw(accounts) * hours,
        tariff.is_priced,
        call_prices,
        call_limits_kwh,
        accounts.charge,
        tariff.currency,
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
