"""Scenarios reshaped so that their highest interval stands for what the charges really measure."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.accounts.storage_model import Floats
from edge_agent.forecast.horizon import Horizon


def averaged_steps(horizon: Horizon) -> int:
    """The fewest that any charge takes the mean of."""
    return min(state.measure.averaging.steps for state in horizon.charges)


def as_measured(horizon: Horizon, demand: float, later: Floats) -> Floats:
    """`later` has the loads after the open interval, a row for each scenario."""
    if (steps := averaged_steps(horizon)) > 1 and later.size:
        loads = np.column_stack([np.full((len(later), steps - 1), demand), later])
        later = sliding_window_view(loads, steps, axis=1).mean(axis=2)
    for state in horizon.charges:
        if state.measure.statistic.kind == "overruns":
            # An overrun that is past the storage's power does not make the lower ones free.
            later = np.where(state.inside[1:], np.minimum(later, state.billed + horizon.storage.rate), later)
    return later
