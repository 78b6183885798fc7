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
"""Each kWh discharged costs this share of the highest price, so of two equal plans the one that spends less wins."""


class PeakCost(NamedTuple):
    """Nothing is owed up to `billed`. Each of `steps` is a width above that and its price, which never falls."""

    inside: Mask
    billed: float
    steps: tuple[tuple[float, float], ...]


class LoadPaths(NamedTuple):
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
    paths: LoadPaths, weights: Floats, storage: StorageModel, energy: float, cycle_cost: float = 0.0, exact: bool = True
) -> Cheapest:
    """Nothing is charged in the first interval. `cycle_cost` is the price of each kWh discharged.

    Unless `exact`, an interval that is under a scenario's least possible peaks charges only up to those peaks, and
    not up to the ones that are chosen. That makes the program several times smaller.
    """
    program, top_price = Program(), max(price for cost in paths.costs for _, price in cost.steps) or 1.0
    wear, demands = WEAR_SHARE + cycle_cost / top_price, paths.demands
    inside = np.array([cost.inside for cost in paths.costs])
    highest = (demands[:, None, :] * inside).max(axis=2)
    least = np.maximum(highest - storage.rate, [cost.billed for cost in paths.costs])
    peaks = program.columns(least.size, least.ravel(), np.inf, 0.0).reshape(least.shape)
    for number, cost in enumerate(paths.costs):
        widths, prices = np.array(cost.steps).T
        costs = np.outer(prices / top_price, weights).ravel()
        steps = program.columns(len(costs), 0, np.repeat(widths, len(weights)), costs).reshape(len(widths), -1)
        program.rows([peaks[:, number], *steps], [1.0, *[-1.0] * len(widths)], -np.inf, cost.billed)

    # An interval that sets no peak constrains nothing, so a run of such intervals is one block.
    headroom = np.where(inside, least[:, :, None] - demands[:, None, :], np.inf)
    charge_rates = np.append(0.0, storage.charge_rate * paths.may_charge[1:])
    binds = headroom < (charge_rates if exact else 0.0)
    matters = np.asarray(binds.any(axis=1))
    charge_rates = np.where(matters, charge_rates, np.minimum(charge_rates, headroom.min(axis=1)))
    matters[:, 0] = True
    scenario, column = np.nonzero(matters | np.roll(matters, 1, axis=1) | (np.arange(demands.shape[1]) == 0))
    lengths = np.ones(demands.shape[1], np.intp) if paths.lengths is None else paths.lengths
    most_charge = np.add.reduceat((charge_rates * lengths).ravel(), scenario * demands.shape[1] + column)
    block_demands, is_first, sizes = demands[scenario, column], column == 0, lengths[column]

    most = np.minimum(np.maximum(block_demands, 0.0), storage.rate) * sizes * matters[scenario, column]
    first = program.columns(1, 0, min(most[0], energy), wear)
    later = program.columns(len(column), 0, most * ~is_first, wear * weights[scenario])
    discharge = np.where(is_first, first, later)
    charge = program.columns(len(column), 0, most_charge, 0.0)
    stored = program.columns(len(column), 0, max(storage.capacity, energy), 0.0)
    before = np.where(is_first, program.columns(1, energy, energy, 0.0), stored - 1)
    program.rows([stored, before, discharge, charge], [1.0, -1.0, 1.0, -storage.efficiency], 0.0, 0.0)
    block, which = np.nonzero(binds[scenario, :, column])
    share = 1 / sizes[block]
    bounded = [peaks[scenario[block], which], discharge[block], charge[block]]
    program.rows(bounded, [1.0, share, -share], block_demands[block], np.inf)
    solution = program.solve()
    return Cheapest(max(float(solution[first[0]]), 0.0), solution[peaks])
