"""What a stored kWh is expected to save on demand charges. Loads and levels are in kWh per interval."""

from __future__ import annotations

import numpy as np

from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.horizon import DemandChargeState, Horizon
from edge_agent.policies.energy_value import CELLS, Indices
from edge_agent.tuning import planning as tuning

ENERGY_STEPS = 8
"""The risk is worked out at this many steps from an empty store to a full one. It divides CELLS."""
LOGISTIC_WIDTH = 3.0
"""A logistic distribution's 5% point is about this many of its scales under its median."""


def peak_risk(horizon: Horizon, storage: StorageModel, loads: Floats, weights: Floats, starts: Indices) -> Floats:
    """Return what each cell of the store is worth against peaks, for each hour that it is kept from each of `starts`.

    With energy e, a scenario's next H hours can be held to the offline peak P(e). The period will be billed for a
    level that is not yet known, and the scenario may be wrong. Both are taken as one logistic error of scale s
    around the level's median M:

        expected cost(e) = price x s x log(1 + exp((P(e) - M) / s))

    A kWh is worth the slope of that: the demand price, times the odds that the peak counts, over the peak's hours.
    A peak is in sight for H hours, so each hour bears 1 / H of its cost.
    """
    hours = horizon.interval_h
    ahead = starts[:, None] + np.arange(max(round(tuning.RISK_AHEAD_H / hours), 1))
    energies = np.linspace(0.0, storage.capacity, ENERGY_STEPS + 1)
    costs = np.zeros((len(starts), len(energies)))
    for state in horizon.charges:
        billed = np.append(state.inside, False)[np.minimum(ahead, len(state.inside))]
        if (at_risk := billed.any(axis=1)).any():
            seen = loads.take(ahead[at_risk], axis=1, mode="clip") * billed[at_risk]
            costs[at_risk] += state.price / hours * _expected_excess(state, storage, seen, weights, energies)
    worth = -np.diff(costs, axis=1) * (ENERGY_STEPS / storage.capacity)
    return np.repeat(worth * (tuning.RISK_WEIGHT / tuning.RISK_AHEAD_H), CELLS // ENERGY_STEPS, axis=1)


def _expected_excess(
    state: DemandChargeState, storage: StorageModel, seen: Floats, weights: Floats, energies: Floats
) -> Floats:
    """`seen` has the billed loads by scenario, start and interval. The result is by start and energy."""
    ranked = np.sort(seen.transpose(2, 0, 1), axis=0)[::-1]
    highest = ranked[0]
    # The offline peak is the greatest of (the sum of the k highest loads - e) / k, and of the highest less the rate.
    peaks = np.broadcast_to((highest - storage.rate)[..., None], (*highest.shape, len(energies)))
    sums = ranked.cumsum(axis=0)
    for count in np.unique(np.geomspace(1, len(ranked), 6).round().astype(int)).tolist():
        peaks = np.maximum(peaks, (sums[count - 1][..., None] - energies) / count)

    median = state.level_passed(tuning.RISK_LEVEL_ODDS)
    level_scale = (median - state.level_passed(tuning.LONG_ODDS)) / LOGISTIC_WIDTH
    load_scale = tuning.RISK_SPREAD * np.sqrt(weights @ (highest - weights @ highest) ** 2)
    scale = (np.hypot(level_scale, load_scale) + 1e-9 * storage.rate)[:, None]
    excess: Floats = scale * np.tensordot(weights, np.logaddexp(0.0, (peaks - median) / scale), 1)
    return excess
