"""How the load may go on: the most similar earlier days, and the hardest, each moved to meet today's load."""

from __future__ import annotations

import numpy as np

from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.horizon import Horizon, Mask
from edge_agent.tuning import planning as tuning

NEARLY_WHOLE_SHARE = 0.8
"""A day is used if it has this share of the readings that the fullest day has in the hours ahead."""


def scenarios(horizon: Horizon, load: float) -> tuple[Floats, Floats]:
    """Return the loads after the open interval, a row for each scenario, and their weights. In kWh per interval."""
    days, quarters, billed = horizon.earlier, horizon.interval_h * 4, horizon.billed[1:]
    billed = billed if billed.any() else ~billed
    series, known = _series(horizon, load)
    now, ages = len(series) - 1, np.arange(len(days.dates))
    then = now - days.demands.shape[1] * (ages + 1)  # This time of day on each earlier day, the latest first.
    ahead, lags = np.arange(1, len(billed) + 1), np.arange(max(round(tuning.LOOK_BACK_H / horizon.interval_h), 1))
    if known is not None:
        measured = known.take(then[:, None] + ahead[billed], mode="clip").sum(axis=1)
        ages = ages[measured >= NEARLY_WHOLE_SHARE * measured.max()]
        then = then[ages]

    # How far each day was from today in the last hours, and how much of that difference is expected ahead.
    before = then[:, None] - lags
    differences = series.take(now - lags, mode="clip") - series.take(before, mode="clip")
    seen = before >= 0
    if known is not None:
        seen = (seen & known.take(now - lags, mode="clip") & known.take(before, mode="clip")) | (lags == 0)
    recency, even = _shares(seen * tuning.MEMORY ** (quarters * lags)), _shares(seen * 1.0)
    distances = np.sqrt((differences**2 * (recency + tuning.EVEN_WEIGHT * even)).sum(axis=1))
    lasting = tuning.LASTING_SHARE * (differences * even).sum(axis=1, keepdims=True)

    nearest = np.argsort(distances * (1 + ages / tuning.AGE_DAYS), kind="stable")[: tuning.SIMILAR_DAYS]
    recent = series.take(then[: tuning.HARD_FROM_DAYS, None] + ahead[billed], mode="clip")
    hardest = np.argsort(-_offline_peaks(np.maximum(recent, 0.0), horizon.storage), kind="stable")[: tuning.HARD_DAYS]
    chosen = np.concatenate([nearest, hardest])
    shifts = lasting[chosen] + (differences[chosen, :1] - lasting[chosen]) * tuning.FADING ** (quarters * ahead)
    shifts[len(nearest) :] *= tuning.HARD_SHIFT_SHARE
    moved = series.take(then[chosen, None] + ahead, mode="clip") + shifts

    weights = 1 / (1 + tuning.RANK_DISCOUNT * np.arange(len(chosen)))
    weights[len(nearest) :] = tuning.HARD_WEIGHT * weights[: len(nearest)].sum() / len(hardest)
    return np.maximum(tuning.SCENARIO_MARGIN * moved, moved), weights / weights.sum()


def _series(horizon: Horizon, load: float) -> tuple[Floats, Mask | None]:
    """Return every load up to the open interval's, with gaps filled in. The mask is None if there were no gaps."""
    series = np.concatenate([horizon.earlier.demands.ravel(), horizon.today, [load]])
    missing = np.isnan(series)
    if not missing.any():
        return series, None
    series[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), series[~missing])
    return series, ~missing


def _shares(weights: Floats) -> Floats:
    shares: Floats = weights / weights.sum(axis=1, keepdims=True)
    return shares


def _offline_peaks(demands: Floats, storage: StorageModel) -> Floats:
    """Return the offline peak of each row, from one full store."""
    ranked = np.sort(demands, axis=1)[:, ::-1]
    levels = (ranked.cumsum(axis=1) - storage.capacity) / np.arange(1, ranked.shape[1] + 1)
    peaks: Floats = np.maximum(levels.max(axis=1), ranked[:, 0] - storage.rate)
    return peaks
