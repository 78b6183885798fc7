"""The linear program for the cheapest peaks under several charges. In kWh per interval.

minimise   sum over scenarios of weight x sum over charges of cost(peak)
such that  demand - discharge + charge <= the peak of each charge that applies, in every interval
           the store stays between empty and full
           the first interval's discharge is the same in every scenario
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.horizon import Mask
from edge_agent.policies.linear_program import Indices, Program

WEAR_SHARE = 1e-5
"""Of the highest price, for each kWh discharged: of two equal plans, the one that spends less wins."""


class PeakCost(NamedTuple):
    """Nothing is owed up to `billed`. Each of `steps` is a width above that and its price, which never falls."""

    inside: Mask
    billed: float
    steps: tuple[tuple[float, float], ...]


class Course(NamedTuple):
    """`demands` has a row for each scenario. A column is `lengths` intervals long, and holds their mean."""

    demands: Floats
    may_charge: Mask
    costs: tuple[PeakCost, ...]
    lengths: Indices | None = None


class Cheapest(NamedTuple):
    first_discharge: float
    peaks: Floats
    """For each scenario and charge."""


def cheapest_peaks(
    course: Course, weights: Floats, model: StorageModel, energy: float, cycle_cost: float = 0.0
) -> Cheapest:
    """Nothing is charged in the first interval. `cycle_cost` is the price of each kWh discharged."""
    program, top_price = Program(), max(price for cost in course.costs for _, price in cost.steps) or 1.0
    wear = WEAR_SHARE + cycle_cost / top_price
    inside = np.array([cost.inside for cost in course.costs])
    lengths = np.ones(inside.shape[1], np.intp) if course.lengths is None else course.lengths
    first = program.columns(1, 0, min(model.rate, energy, max(course.demands[0, 0], 0.0)), wear)
    peaks = []
    for demands, weight in zip(course.demands, weights, strict=True):
        highest = np.where(inside, demands, 0.0).max(axis=1)
        least = np.maximum(highest - model.rate, [cost.billed for cost in course.costs])
        peaks.append(peak := program.columns(len(least), least, np.inf, 0.0))
        for column, cost in zip(peak, course.costs, strict=True):
            widths, prices = np.array(cost.steps).T
            steps = program.columns(len(widths), 0, widths, weight * prices / top_price)
            program.rows([*np.append(column, steps)[:, None]], [1.0, *[-1.0] * len(steps)], -np.inf, cost.billed)

        # An interval that can reach no peak even at full charge constrains nothing, so a run of them is one block.
        charge_rates = model.charge_rate * course.may_charge
        charge_rates[0] = 0.0
        binding = inside & (demands + charge_rates > least[:, None])
        matters = binding.any(axis=0)
        matters[0] = True
        starts = np.flatnonzero(matters | np.append(True, matters[:-1]))
        sizes, count = np.add.reduceat(lengths, starts), len(starts)
        most = np.minimum(demands[starts].clip(min=0), model.rate) * sizes * matters[starts]
        discharge = np.append(first, program.columns(count - 1, 0, most[1:], weight * wear))
        charge = program.columns(count, 0, np.add.reduceat(charge_rates * lengths, starts), 0.0)
        stored = np.append(
            program.columns(1, energy, energy, 0.0), program.columns(count, 0, max(model.capacity, energy), 0.0)
        )
        program.rows([stored[1:], stored[:-1], discharge, charge], [1.0, -1.0, 1.0, -model.efficiency], 0.0, 0.0)
        which, block = np.nonzero(binding[:, starts])
        share = 1 / sizes[block]
        program.rows(
            [peak[which], discharge[block], charge[block]], [1.0, share, -share], demands[starts][block], np.inf
        )
    solution = program.solve()
    return Cheapest(max(float(solution[first[0]]), 0.0), solution[np.array(peaks)])
