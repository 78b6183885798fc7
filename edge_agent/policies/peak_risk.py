"""What a stored kWh is expected to save on demand charges. Loads and levels are in kWh per interval."""

from __future__ import annotations

import numpy as np

from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.horizon import Horizon
from edge_agent.policies.energy_value import CELLS, Indices
from edge_agent.tuning import planning as tuning

ENERGY_STEPS = 8
"""The risk is worked out at this many steps from an empty store to a full one. It divides CELLS."""
LOGISTIC_WIDTH = 3.0
"""A logistic distribution's 5% point is about this many of its scales under its median."""
NEGLIGIBLE_SCALES = 8.0
"""A peak this many scales under the median has odds of about 1 in 3,000 of counting."""

_SHARES_FULL = np.linspace(0.0, 1.0, ENERGY_STEPS + 1)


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
    ahead = np.arange(max(round(tuning.RISK_AHEAD_H / hours), 1))[:, None] + starts
    energies = storage.capacity * _SHARES_FULL
    costs = np.zeros((len(starts), len(energies)))
    for state in horizon.charges:
        billed = np.zeros((ahead[-1, -1] + 1, len(weights)))
        billed[: loads.shape[1]] = loads.T * state.inside[:, None]
        seen = billed[ahead]  # By interval, start and scenario.
        highest = seen.max(axis=0)
        median = state.level_passed(tuning.RISK_LEVEL_ODDS)
        level_scale = (median - state.level_passed(tuning.LONG_ODDS)) / LOGISTIC_WIDTH
        load_scale = tuning.RISK_SPREAD * np.sqrt((highest - (highest @ weights)[:, None]) ** 2 @ weights)
        scale = np.hypot(level_scale, load_scale) + 1e-9 * storage.rate
        at_risk = highest.max(axis=1) > np.maximum(median - NEGLIGIBLE_SCALES * scale, 0.0)
        if at_risk.any():
            scale = scale[at_risk, None]
            excess = (_offline_peaks(seen[:, at_risk], storage.rate, energies) - median) / scale
            softened = np.maximum(excess, 0.0) + np.log1p(np.exp(-np.abs(excess)))
            costs[at_risk] += state.price / hours * scale * (softened @ weights).T
    worth = (costs[:, :-1] - costs[:, 1:]) * (ENERGY_STEPS / storage.capacity)
    return np.repeat(worth * (tuning.RISK_WEIGHT / tuning.RISK_AHEAD_H), CELLS // ENERGY_STEPS, axis=1)


def _offline_peaks(seen: Floats, rate: float, energies: Floats) -> Floats:
    """Return P(e) by energy, start and scenario.

    It is the greatest of (the sum of the k highest loads - e) / k, and of the highest load less the rate. Only a few
    values of k are tried, which is enough for a worth.
    """
    sums = np.sort(seen, axis=0)[::-1].cumsum(axis=0)
    peaks: Floats = np.maximum(sums[0] - rate, sums[0] - energies[:, None, None])
    count = 1
    while count < len(sums):
        count = min(2 * count, len(sums))
        np.maximum(peaks, sums[count - 1] / count - energies[:, None, None] / count, out=peaks)
    return peaks
