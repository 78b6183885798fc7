"""How demand may go on: the most similar earlier days, and the hardest, moved to meet today's demand.

One set of constants serves every site. docs/measurements.md says how they were chosen.
"""

from __future__ import annotations

import numpy as np

from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.horizon import Horizon

LOOK_BACK_H = 4.0
SIMILAR_DAYS = 11
AGE_DAYS = 28
"""A day this old counts as twice as far from today."""
MEMORY, EVEN_WEIGHT = 0.7, 0.3
"""In that distance, the weight of each earlier quarter hour against the next, and of all of them alike."""
LASTING_SHARE = 0.9
"""Of today's mean difference from a scenario, this share lasts. The rest of the latest one fades."""
FADING = 0.81
HARD_DAYS, HARD_FROM_DAYS = 5, 30
HARD_WEIGHT, HARD_SHIFT_SHARE = 1.0, 0.77
"""The hardest days weigh this much beside the similar ones, and are moved only this far toward today."""
CAUTION = 1.02
"""Scenarios are raised by this, since each is then met with perfect foresight."""
RANK_DISCOUNT = 0.2
NEARLY_WHOLE_SHARE = 0.8


def scenarios(horizon: Horizon, demand: float) -> tuple[Floats, Floats]:
    """The loads after the open interval, a row for each scenario, and their weights."""
    days, quarters, billed = horizon.earlier, horizon.interval_h * 4, horizon.billed[1:]
    billed = billed if billed.any() else ~billed
    back = max(round(LOOK_BACK_H / horizon.interval_h), 1)
    series = np.concatenate([np.full(back, np.nan), days.demands.ravel(), horizon.today, [demand]])
    known = ~np.isnan(series)
    series = np.interp(np.arange(len(series)), np.flatnonzero(known), series[known])

    now, ages = len(series) - 1, np.arange(len(days.dates))
    then = now - days.demands.shape[1] * (ages + 1)  # This time of day on each earlier day, the latest first.
    ahead = np.minimum(then[:, None] + np.arange(1, len(billed) + 1), now)
    measured = known[ahead[:, billed]].sum(axis=1)
    ages = ages[measured >= NEARLY_WHOLE_SHARE * measured.max()]
    later, lags = series[ahead[ages]], np.arange(back)
    before = then[ages, None] - lags

    differences = series[now - lags] - series[before]
    seen = (known[now - lags] & known[before]) | (lags == 0)
    recency, even = _normalised(seen * MEMORY ** (quarters * lags)), _normalised(seen * 1.0)
    distances = np.sqrt((differences**2 * (recency + EVEN_WEIGHT * even)).sum(axis=1)) * (1 + ages / AGE_DAYS)
    lasting = LASTING_SHARE * (differences * even).sum(axis=1, keepdims=True)
    shifts = lasting + (differences[:, :1] - lasting) * FADING ** (quarters * np.arange(1, len(billed) + 1))

    nearest = np.argsort(distances, kind="stable")[:SIMILAR_DAYS]
    hardest = np.argsort(-_hardness(later[:HARD_FROM_DAYS, billed].clip(min=0), horizon.model), kind="stable")[
        :HARD_DAYS
    ]
    moved = np.vstack([later[nearest] + shifts[nearest], later[hardest] + HARD_SHIFT_SHARE * shifts[hardest]])
    weights = 1 / (1 + RANK_DISCOUNT * np.arange(len(nearest)))
    weights = np.append(weights, np.full(len(hardest), HARD_WEIGHT * weights.sum() / len(hardest)))
    return np.maximum(CAUTION * moved, moved), weights / weights.sum()


def _normalised(weights: Floats) -> Floats:
    shares: Floats = weights / weights.sum(axis=1, keepdims=True)
    return shares


def _hardness(demands: Floats, model: StorageModel) -> Floats:
    """The offline peak of each row, from one full store."""
    ranked = -np.sort(-demands, axis=1)
    water = (ranked.cumsum(axis=1) - model.capacity) / np.arange(1, ranked.shape[1] + 1)
    peaks: Floats = np.maximum(water.max(axis=1), ranked[:, 0] - model.rate)
    return peaks
