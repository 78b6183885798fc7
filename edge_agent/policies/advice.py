"""What the site's own history suggests discharging. It promises nothing: `guided` clamps it.

The advice is the discharge with the least mean demand cost at the end of the billing period, over
the scenarios for the hours ahead, and allowing for the peaks that the period's later days will set.
"""

from __future__ import annotations

import numpy as np

from edge_agent.accounts.storage_model import Floats
from edge_agent.forecast.as_measured import as_measured, averaged_steps
from edge_agent.forecast.horizon import Horizon
from edge_agent.forecast.later_peaks import TODAY_WEIGHT, expected_peak, later_levels, level_passed
from edge_agent.forecast.scenarios import scenarios
from edge_agent.policies.base import Situation
from edge_agent.policies.peak_program import Course, PeakCost, cheapest_peaks

NEGLIGIBLE_ODDS = 1e-8
ENERGY_TRUST = 0.94
"""The share of the energy left that a scenario counts on, since no real run spends it perfectly."""
RECHARGE_TRUST = 0.6
"""The share of the headroom between peaks that is counted on."""
SPARE_ABOVE_SHARE = 0.75
"""Of c. Only a store this full spends energy against a rise in load that may not come."""
LONG_ODDS = 0.05
BLOCK_SHARE = 0.2
"""A block of the program is this share of its time ahead long."""
CHOICES, LEVELS, COST_STEPS = 25, 14, 6


def advised_discharge(situation: Situation, demand: float) -> float:
    most = min(max(demand - situation.least_peak, 0.0), situation.problem.rate, situation.energy_left)
    if most == 0 or situation.outlook is None:
        return most
    return min(cheapest_discharge(situation.outlook(), situation.energy_left, demand), most)


def cheapest_discharge(horizon: Horizon, energy_left: float, demand: float, cycle_cost: float = 0.0) -> float:
    """`cycle_cost` is the price of each kWh that is discharged."""
    most = min(max(demand - horizon.least_peak, 0.0), horizon.model.rate, energy_left)
    billing = [state for state in horizon.charges if state.inside[0]]
    if horizon.may_charge[0] and all(demand <= level_passed(state, NEGLIGIBLE_ODDS) for state in billing):
        return 0.0  # Shaving it would save nothing, and would leave less headroom to recharge in.
    if most == 0 or not (horizon.billed[1:].any() or cycle_cost):
        return most
    later, weights = (
        scenarios(horizon, demand) if horizon.billed[1:].any() else (np.zeros((1, len(horizon.billed) - 1)), np.ones(1))
    )
    # A peak is priced by the kW, and is here in kWh for an interval.
    later, cycle_cost = later.clip(min=0), cycle_cost * horizon.interval_h
    steps = averaged_steps(horizon)
    rest_of_reading = (later[:, : steps - 1] - horizon.model.rate).clip(min=0).sum(axis=1, keepdims=True)
    later = as_measured(horizon, demand, later)
    if len(horizon.charges) > 1 or cycle_cost:
        return _for_several(horizon, energy_left, demand, later, weights, cycle_cost)
    choices = np.linspace(0, most, CHOICES)
    peaks = np.maximum(
        _lowest_peaks(horizon, later, ENERGY_TRUST * (energy_left - choices), demand - most), demand - choices
    )
    if steps > 1:  # What the next steps cannot shave, this one must make room for.
        peaks = np.maximum(peaks, (demand - choices + rest_of_reading) / steps)
    return float(choices[(weights @ expected_peak(horizon.charges[0], peaks)).argmin()])


def advised_tolerance(situation: Situation) -> float:
    """The import under which a sudden rise is cheaper to suffer than to guard against."""
    if situation.outlook is None:
        return 0.0
    horizon = situation.outlook()
    if situation.energy_left < SPARE_ABOVE_SHARE * horizon.model.capacity:
        return np.inf
    return min((level_passed(state, LONG_ODDS) for state in horizon.charges if state.inside[0]), default=0.0)


def _lowest_peaks(horizon: Horizon, later: Floats, energies: Floats, least: float) -> Floats:
    """From `least` up, for each scenario and each of the descending `energies`."""
    model, later = horizon.model, np.where(horizon.billed[1:], later, -np.inf)
    highest = np.maximum(later.max(axis=1), least)
    levels = np.linspace(highest, np.maximum(highest - model.rate, least), LEVELS, axis=1)
    gain = np.where(horizon.may_charge[1:], RECHARGE_TRUST * model.efficiency, 0.0)
    needs = model.need(later[:, None] - levels[:, :, None], gain, energies[0]) + 1e-12 * np.arange(LEVELS)
    return np.array([np.interp(energies, need, level) for need, level in zip(needs, levels, strict=True)])


def _for_several(
    horizon: Horizon, energy_left: float, demand: float, later: Floats, weights: Floats, cycle_cost: float
) -> float:
    costs = []
    for state in horizon.charges:
        edges = np.unique(
            np.maximum(np.quantile(later_levels(state)[0], np.linspace(0, 1, COST_STEPS) ** 0.5), state.billed)
        )
        edges = np.unique(np.append(edges, state.billed))
        slopes = np.diff(expected_peak(state, edges)) / np.maximum(np.diff(edges), 1e-12)
        steps = zip([*np.diff(edges), np.inf], state.price * np.append(slopes.clip(TODAY_WEIGHT, 1), 1.0), strict=True)
        costs.append(PeakCost(state.inside, state.billed, tuple(steps)))
    model = horizon.model._replace(efficiency=RECHARGE_TRUST * horizon.model.efficiency)
    demands = np.column_stack([np.full(len(later), demand), later])
    course = _in_blocks(Course(demands, horizon.may_charge, tuple(costs)), horizon.interval_h)
    return cheapest_peaks(course, weights, model, energy_left, cycle_cost).first_discharge


def _in_blocks(course: Course, interval_h: float) -> Course:
    """They grow with the time ahead, so that the program stays small. None crosses a change in what is billed."""
    kinds = np.vstack([course.may_charge, *(cost.inside for cost in course.costs)])
    changes = np.append(False, (kinds[:, 1:] != kinds[:, :-1]).any(axis=0))
    starts, count = [0, 1], len(changes)
    while starts[-1] < count:
        starts.append(starts[-1] + max(int(0.25 / interval_h), int(BLOCK_SHARE * starts[-1]), 1))
    firsts = np.union1d(starts[:-1], np.flatnonzero(changes))
    lengths = np.diff(np.append(firsts, count))
    costs = tuple(cost._replace(inside=cost.inside[firsts]) for cost in course.costs)
    return Course(np.add.reduceat(course.demands, firsts, axis=1) / lengths, course.may_charge[firsts], costs, lengths)
