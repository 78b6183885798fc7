"""What the site's own history suggests discharging. It promises nothing, so a policy clamps it.

The advice is the discharge with the least mean cost at the end of the billing period, over the scenarios for the hours
ahead, and allowing for the peaks that the period's later days will set. Quantities are in kWh per interval.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from edge_agent.accounts.storage_model import Floats
from edge_agent.forecast.as_measured import as_measured, averaged_steps
from edge_agent.forecast.horizon import Horizon
from edge_agent.forecast.later_peaks import LaterDays
from edge_agent.forecast.scenarios import scenarios
from edge_agent.policies.base import Situation
from edge_agent.policies.peak_program import LoadPaths, PeakCost, cheapest_peaks
from edge_agent.tuning import planning as tuning

CHOICES = np.linspace(0, 1, 25)
"""Under one charge, these shares of the most that is worth discharging are compared."""
LEVELS = np.linspace(0, 1, 14)
"""Each scenario's need is worked out this far down from its highest demand to the lowest that it can be held to."""
COST_QUANTILES = np.linspace(0, 1, 6) ** 0.5
"""Under several charges, the expected cost of a peak is linear between these quantiles of the recent peaks."""
BLOCK_SHARE = 0.2
"""A block of the linear program is as long as this share of its time ahead."""


def advised_discharge(situation: Situation, demand: float) -> float:
    most = min(max(demand - situation.least_peak, 0.0), situation.problem.rate, situation.energy_left)
    if most == 0 or situation.outlook is None:
        return most
    return min(cheapest_discharge(situation.outlook(), situation.energy_left, demand), most)


def cheapest_discharge(horizon: Horizon, energy_left: float, demand: float, cycle_cost: float = 0.0) -> float:
    """`cycle_cost` is the price of each kWh that is discharged."""
    most = min(max(demand - horizon.least_peak, 0.0), horizon.storage.rate, energy_left)
    billing = [state for state in horizon.charges if state.inside[0]]
    if horizon.may_charge[0] and all(demand <= state.level_passed(tuning.NEGLIGIBLE_ODDS) for state in billing):
        return 0.0  # Shaving it would save nothing, and would leave less headroom to recharge in.
    is_last = not horizon.billed[1:].any()
    if most == 0 or (is_last and not cycle_cost):
        return most
    later, weights = (np.zeros((1, len(horizon.billed) - 1)), np.ones(1)) if is_last else scenarios(horizon, demand)
    later = np.maximum(later, 0.0)
    cycle_cost *= horizon.interval_h  # A peak is priced by the kW, and is here in kWh for an interval.
    if len(horizon.charges) > 1:
        return _for_several(horizon, energy_left, demand, as_measured(horizon, demand, later), weights, cycle_cost)
    choices = most * CHOICES
    costs = _costs_of_choices(horizon, energy_left, demand, later, choices, cycle_cost)
    return float(choices[(weights @ costs).argmin()])


def advised_tolerance(situation: Situation) -> float:
    """Return the import under which a sudden rise is cheaper to suffer than to guard against."""
    if situation.outlook is None:
        return 0.0
    horizon = situation.outlook()
    if situation.energy_left < tuning.SPARE_ABOVE_SHARE * horizon.storage.capacity:
        return np.inf
    return min((state.level_passed(tuning.LONG_ODDS) for state in horizon.charges if state.inside[0]), default=0.0)


def _costs_of_choices(
    horizon: Horizon, energy_left: float, demand: float, later: Floats, choices: Floats, cycle_cost: float
) -> Floats:
    """Return the cost of each scenario under each choice of discharge, in kWh of the charge's peak."""
    (state,), steps = horizon.charges, averaged_steps(horizon)
    measured = np.where(horizon.billed[1:], as_measured(horizon, demand, later), -np.inf)
    energies = tuning.ENERGY_TRUST * (energy_left - choices)
    peaks = np.maximum(_lowest_peaks(horizon, measured, energies, demand - choices[-1]), demand - choices)
    if steps > 1:  # What the reading's next steps cannot shave, this one must make room for.
        unshaved = np.maximum(later[:, : steps - 1] - horizon.storage.rate, 0.0).sum(axis=1, keepdims=True)
        peaks = np.maximum(peaks, (demand - choices + unshaved) / steps)
    costs = state.later_days.expected_peak(peaks)
    if cycle_cost:
        above = measured[:, (measured > peaks.min()).any(axis=0)]
        discharged = choices + np.maximum(above[:, None, :] - peaks[:, :, None], 0.0).sum(axis=2)
        costs += cycle_cost / max(state.price, 1e-9) * discharged
    return costs


def _lowest_peaks(horizon: Horizon, later: Floats, energies: Floats, least: float) -> Floats:
    """Return the lowest peak from `least` up, for each scenario and each of the descending `energies`."""
    storage, needed = horizon.storage, np.flatnonzero((later > least).any(axis=0))
    if not len(needed):
        return np.full((len(later), len(energies)), least)
    later = later[:, : needed[-1] + 1]
    highest = np.maximum(later.max(axis=1, keepdims=True), least)
    levels = highest - np.minimum(highest - least, storage.rate) * LEVELS
    gain = np.where(horizon.may_charge[1 : needed[-1] + 2], tuning.RECHARGE_TRUST * storage.efficiency, 0.0)
    # The small slope makes each scenario's needs rise strictly, which interpolation requires.
    needs = storage.need(later[:, None] - levels[:, :, None], gain, energies[0]) + 1e-11 * LEVELS
    return np.array([np.interp(energies, need, level) for need, level in zip(needs, levels, strict=True)])


def _for_several(
    horizon: Horizon, energy_left: float, demand: float, later: Floats, weights: Floats, cycle_cost: float
) -> float:
    costs = tuple(
        PeakCost(state.inside, state.billed, _cost_steps(state.later_days, state.billed, state.price))
        for state in horizon.charges
    )
    storage = horizon.storage._replace(efficiency=tuning.RECHARGE_TRUST * horizon.storage.efficiency)
    demands = np.column_stack([np.full(len(later), demand), later])
    paths = _in_blocks(LoadPaths(demands, horizon.may_charge, costs), horizon.interval_h)
    return cheapest_peaks(paths, weights, storage, energy_left, cycle_cost, exact=False).first_discharge


@lru_cache(maxsize=8)
def _cost_steps(later_days: LaterDays, billed: float, price: float) -> tuple[tuple[float, float], ...]:
    edges = np.unique(np.append(np.maximum(later_days.quantiles(COST_QUANTILES), billed), billed))
    widths = np.diff(edges)
    slopes = np.diff(later_days.expected_peak(edges)) / np.maximum(widths, 1e-12)
    prices = price * np.append(slopes.clip(tuning.TODAY_WEIGHT, 1), 1.0)
    return tuple(zip([*widths.tolist(), np.inf], prices.tolist(), strict=True))


def _in_blocks(paths: LoadPaths, interval_h: float) -> LoadPaths:
    """Blocks grow with the time ahead, so that the program stays small. None crosses a change in what is billed."""
    kinds = np.vstack([paths.may_charge, *(cost.inside for cost in paths.costs)])
    is_first = np.append(True, (kinds[:, 1:] != kinds[:, :-1]).any(axis=0))
    start, count = 1, len(is_first)
    while start < count:
        is_first[start] = True
        start += max(int(0.25 / interval_h), int(BLOCK_SHARE * start), 1)
    firsts = np.flatnonzero(is_first)
    lengths = np.diff(firsts, append=count)
    costs = tuple(cost._replace(inside=cost.inside[firsts]) for cost in paths.costs)
    return LoadPaths(np.add.reduceat(paths.demands, firsts, axis=1) / lengths, paths.may_charge[firsts], costs, lengths)
