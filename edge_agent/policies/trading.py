"""Values the stored energy on the day's scenarios, and gives each interval its targets. In kWh per interval."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edge_agent.accounts.storage_model import Floats
from edge_agent.forecast.horizon import DemandChargeState, Horizon
from edge_agent.forecast.scenarios import scenarios
from edge_agent.policies.energy_value import Indices, Offers, reserve_bonuses, value_curves, worth_at_least_kwh
from edge_agent.policies.inputs import TradingInputs
from edge_agent.policies.peak_risk import peak_risk
from edge_agent.policies.plan import EnergyTargets
from edge_agent.tuning import planning as tuning

NOTABLE_SHARE = 0.25
"""Energy counts as kept for peaks where they add this share of the refill price to its worth."""


class Valuation(NamedTuple):
    """The targets of the first few intervals, and the mean of the scenarios that they rest on.

    Attributes:
        for_peaks_kwh: The part of the store that is worth notably more because a peak may need it. It is only
            worked out when every interval is given targets.
        for_calls_kwh: What is worth more in a called event than against a peak.
    """

    targets: list[EnergyTargets]
    loads_kwh: list[float]
    ceilings_kwh: list[float]
    for_peaks_kwh: float
    for_calls_kwh: float


def value_energy(ahead: TradingInputs, load_kwh: float, intervals: int, next_window_kwh: float) -> Valuation:
    """Give targets to the first `intervals`. Later ones are taken an hour at a time, which is much quicker.

    `next_window_kwh` must be in store when the guaranteed charge's next window opens.
    """
    horizon, storage = ahead.horizon, ahead.storage
    later, weights = scenarios(horizon, load_kwh)
    loads = np.column_stack([np.full(len(later), load_kwh), later])
    ceilings = _ceilings(ahead, loads)
    offers, least_refills = _offers(ahead, loads, weights, ceilings)

    count, per_hour = loads.shape[1], round(1 / horizon.interval_h)
    ends = np.concatenate([np.arange(1, intervals), np.arange(intervals, count, per_hour), [count]])
    step_hours = np.diff(ends, prepend=0) * horizon.interval_h
    risks = peak_risk(horizon, storage, loads, weights, ends) * step_hours[:, None]
    reserves = reserve_bonuses(_reserves_kwh(ahead, next_window_kwh, least_refills, ends), storage.capacity)

    def curves_with(bonuses: Floats) -> Floats:
        return value_curves(offers, storage.capacity, ahead.refill_price, ends, bonuses)[:intervals]

    curves = curves_with(risks + reserves)
    rows = worth_at_least_kwh(curves, offers.prices[:intervals], storage.capacity).tolist()
    limits_kwh = np.where(ahead.call_prices > 0, ahead.call_limits_kwh, 0.0).tolist()
    targets = [EnergyTargets._make([*row, limit_kwh]) for row, limit_kwh in zip(rows, limits_kwh, strict=False)]
    for_peaks_kwh = for_calls_kwh = 0.0
    if intervals == count:
        is_for_peaks = curves[0] - curves_with(reserves)[0] > NOTABLE_SHARE * abs(ahead.refill_price)
        for_peaks_kwh = float(is_for_peaks.mean()) * storage.capacity
    if ahead.call_prices[1:].any() and not ahead.call_prices[0]:
        is_for_calls = curves_with(0 * risks)[0] > _peak_worth(ahead, loads, weights)
        for_calls_kwh = float(is_for_calls.mean()) * storage.capacity
    return Valuation(targets, (weights @ loads).tolist(), (weights @ ceilings).tolist(), for_peaks_kwh, for_calls_kwh)


def charging_level(state: DemandChargeState) -> float:
    """Return a level that the period is nearly sure to be billed for.

    A ratchet's floor does not count, since a peak that was raised to it would ratchet later bills.
    """
    return max(state.later_days.level(tuning.CEILING_ODDS), state.paid_for)


def lowest_levels(horizon: Horizon, level_of: Callable[[DemandChargeState], float]) -> list[float]:
    """Return, for each interval ahead, the lowest level of the charges that bill it."""
    levels = np.full(len(horizon.may_charge), np.inf)
    for state in horizon.charges:
        levels[state.inside] = np.minimum(levels[state.inside], level_of(state))
    return list(levels.tolist())


def _ceilings(ahead: TradingInputs, loads: Floats) -> Floats:
    """For each scenario and interval, the import that charging may reach. It never passes the load's own peak."""
    ceilings = np.broadcast_to(np.minimum(ahead.call_limits_kwh, ahead.max_import_kwh), loads.shape)
    for state in ahead.horizon.charges:
        own_peaks = np.maximum.accumulate(np.maximum(loads * state.inside, state.bare_limit), axis=1)
        highest = np.where(state.inside, charging_level(state), np.inf)
        ceilings = np.minimum(ceilings, np.where(state.inside, np.minimum(own_peaks, highest), np.inf))
    return ceilings


def _offers(ahead: TradingInputs, loads: Floats, weights: Floats, ceilings: Floats) -> tuple[Offers, Floats]:
    """Return the mean offers, and the least that any scenario could put back in each interval."""
    storage, imports = ahead.storage, np.maximum(loads, 0.0)
    surplus = np.minimum(imports - loads, storage.charge_rate)
    headroom = np.minimum(np.maximum(ceilings - imports, 0.0), storage.charge_rate - surplus)
    unpaid_kwh = np.where(ahead.call_prices > 0, ahead.call_limits_kwh, 0.0)
    to_load = np.minimum(np.maximum(imports - unpaid_kwh, 0.0), storage.rate)
    covered = np.minimum(imports, storage.rate)
    to_export = np.maximum(np.minimum(loads + storage.export_rate, storage.rate) - covered, 0.0)
    prices = [
        ahead.export_prices / storage.efficiency,
        ahead.prices / storage.efficiency,
        ahead.prices + ahead.call_prices - ahead.wear_cost,
        ahead.export_prices - ahead.wear_cost,
    ]
    kwh = [surplus * storage.efficiency, headroom * storage.efficiency, to_load, to_export]
    offers = Offers(np.column_stack(prices), np.column_stack([weights @ each for each in kwh]))
    return offers, (kwh[0] + kwh[1]).min(axis=0)


def _reserves_kwh(ahead: TradingInputs, next_window_kwh: float, least_refills: Floats, ends: Indices) -> Floats:
    """Return what must be in store as each step ends, for the hardest scenario to refill in time."""
    if not (next_window_kwh and (window := ahead.next_window())):
        return np.zeros(len(ends))
    opens = window[0]
    refilled = tuning.RECHARGE_TRUST * least_refills[:opens].cumsum()
    still_to_come = refilled[-1] - refilled[np.minimum(ends, opens) - 1]
    starts = np.append(0, ends[:-1])
    return np.where(starts < opens, next_window_kwh - still_to_come, 0.0)


def _peak_worth(ahead: TradingInputs, loads: Floats, weights: Floats) -> float:
    """Return what a kWh saves against peaks: each charge's price, over the hours that are expected above its level."""
    horizon, worth = ahead.horizon, float(ahead.prices.max())
    for state in horizon.charges:
        hours = horizon.interval_h * (state.inside & (loads > state.level_passed(tuning.LONG_ODDS))).sum(axis=1)
        worth += state.price * float(weights @ ((hours > 0) / np.maximum(hours, horizon.interval_h)))
    return worth
