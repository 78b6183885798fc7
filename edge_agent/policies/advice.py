"""What the site's own history suggests discharging. It promises nothing: `guided` clamps it.

The most similar earlier days, and the hardest, are moved to meet today's demand. They are the
scenarios for the rest of the window. The advice is the discharge with the least mean peak at the
end of the billing period.
One set of constants serves every site. docs/measurements.md says how they were chosen.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from edge_agent.policies.base import History, Situation

SIMILAR_DAYS = 8
AGE_WINDOWS = 14
"""A day this old counts as twice as far from today."""
MEMORY = 0.6
"""The weight of each earlier quarter hour in that distance, against the next."""
LASTING_SHARE = 0.8
"""Of today's mean difference from a scenario, this share lasts. The rest of the latest one fades."""
FADING = 0.85
HARD_DAYS, HARD_FROM_WINDOWS = 8, 30
HARD_WEIGHT, HARD_SHIFT_SHARE = 0.4, 0.6
"""The hardest days weigh this much beside the similar ones, and are moved only this far toward today."""
CAUTION = 1.02
"""Scenarios are raised by this, since each is then met with perfect foresight."""
LATER_DAYS_CAUTION = 1.03
RANK_DISCOUNT = 0.1
TODAY_WEIGHT = 0.01
"""Today's own peak counts this much even where a later day is sure to pass it."""
CHOICES = 25

Floats = NDArray[np.float64]


def advised_discharge(situation: Situation, history: History, demand: float) -> float:
    rate, energy_left = situation.problem.rate, situation.energy_left
    most = min(max(demand - situation.peak, 0.0), rate, energy_left)
    if situation.slots_left == 1 or most == 0:
        return most
    scenarios, weights = _scenarios(history, demand)
    ranked = -np.sort(-scenarios, axis=1)
    choices = np.linspace(0, most, CHOICES)
    # The offline peak of each scenario, for the energy that each choice leaves.
    water = (ranked.cumsum(axis=1) - (energy_left - choices)[:, None, None]) / np.arange(1, ranked.shape[1] + 1)
    todays = np.maximum(np.maximum(water.max(axis=2), ranked[:, 0] - rate), (demand - choices)[:, None])
    costs = todays + (1 - TODAY_WEIGHT) * _expected_excess(history, todays)
    return float(choices[(costs @ weights).argmin()])


def _scenarios(history: History, demand: float) -> tuple[Floats, Floats]:
    """The rest of the window in each, and their weights."""
    today, days, quarters = np.append(history.today, demand), history.days, history.interval_h * 4
    seen = np.flatnonzero(~np.isnan(today))
    recency = MEMORY ** (quarters * (seen[-1] - seen))
    recency /= recency.sum()
    differences = today[seen] - days[:, seen]
    lasting = LASTING_SHARE * (differences @ recency)[:, None]
    fading = FADING ** (quarters * np.arange(1, days.shape[1] - len(today) + 1))
    later, shifts = days[:, len(today) :], lasting + (differences[:, -1:] - lasting) * fading

    distances = np.sqrt(differences**2 @ recency) * (1 + np.arange(len(days))[::-1] / AGE_WINDOWS)
    nearest = np.argsort(distances, kind="stable")[:SIMILAR_DAYS]
    hardest = max(len(days) - HARD_FROM_WINDOWS, 0) + np.argsort(-history.day_peaks[-HARD_FROM_WINDOWS:])[:HARD_DAYS]
    scenarios = np.vstack([later[nearest] + shifts[nearest], later[hardest] + HARD_SHIFT_SHARE * shifts[hardest]])
    weights = 1 / (1 + RANK_DISCOUNT * np.arange(len(nearest)))
    return CAUTION * scenarios, np.append(weights, np.full(len(hardest), HARD_WEIGHT * weights.sum() / HARD_DAYS))


def _expected_excess(history: History, peaks: Floats) -> Floats:
    """By how much the period's later windows are expected to pass `peaks`, if they are like the recent ones."""
    if history.windows_left == 0:
        return np.zeros_like(peaks)
    levels = LATER_DAYS_CAUTION * np.sort(history.peaks)
    passed = 1 - (np.arange(1, len(levels)) / len(levels)) ** history.windows_left
    beyond = np.append((passed * np.diff(levels))[::-1].cumsum()[::-1], 0.0)
    excess: Floats = np.interp(peaks, levels, beyond) + np.maximum(levels[0] - peaks, 0.0)
    return excess
