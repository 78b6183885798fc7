"""Scenarios reshaped so that their highest interval stands for what the charges really measure."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.accounts.reservoir import Floats
from edge_agent.forecast.outlook import Outlook


def averaged_steps(outlook: Outlook) -> int:
    """The fewest that any charge takes the mean of."""
    return min(stake.measure.averaging.steps for stake in outlook.stakes)


def as_measured(outlook: Outlook, demand: float, later: Floats) -> Floats:
    """`later` has the loads after the open interval, a row for each scenario."""
    if (steps := averaged_steps(outlook)) > 1 and later.size:
        loads = np.column_stack([np.full((len(later), steps - 1), demand), later])
        later = sliding_window_view(loads, steps, axis=1).mean(axis=2)
    for stake in outlook.stakes:
        if stake.measure.statistic.kind == "overruns":
            # An overrun that is past the storage's power does not make the lower ones free.
            later = np.where(stake.inside[1:], np.minimum(later, stake.billed + outlook.reservoir.rate), later)
    return later
