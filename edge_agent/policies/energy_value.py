"""What stored energy is worth over the day ahead, and so how far to fill and to sell in each interval.

The store is divided into equal cells. A curve gives what one kWh of each cell is worth, from an empty store up, and
never rises. Going back over one step merges that step's offers into the curve by price:

    curve before = sort(curve after + peak risk, offers), without the cells that buying could replace

That is exact to one cell. A linear program would give the same plan, but for only one state of charge.
Energies are in kWh that the store can deliver, and prices are for such a kWh.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.accounts.storage_model import Floats

CELLS = 96
RESERVED = 1e12
"""The worth of a kWh that the guarantee needs, which no price can buy."""
SAME_PRICE = 1e-9

Indices = NDArray[np.intp]


class Offers(NamedTuple):
    """A row for each interval. The columns are: buy from a surplus, buy from the grid, sell to the load, export."""

    prices: Floats
    kwh: Floats


def value_curves(offers: Offers, capacity_kwh: float, last_worth: float, ends: Indices, bonuses: Floats) -> Floats:
    """Return the curve at the end of each step.

    Step n ends before interval `ends[n]`, and row n of `bonuses` adds to the worth of each cell at that moment.
    After the last step, every kWh is worth `last_worth`.
    """
    # Rounding the running total keeps small offers from being lost.
    totals = np.rint(offers.kwh.cumsum(axis=0) * (CELLS / capacity_kwh)).astype(np.intp)
    counts = np.minimum(np.diff(totals, axis=0, prepend=0), CELLS)
    costs = -np.repeat(offers.prices.ravel(), counts.ravel())  # Negated, so that an ascending sort ranks them.
    offered = counts.sum(axis=1).cumsum()[ends - 1].tolist()
    bought = counts[:, :2].sum(axis=1).cumsum()[ends - 1].tolist()

    curves, curve = -bonuses, np.full(CELLS, -last_worth)
    for step in range(len(ends) - 1, 0, -1):
        curves[step] += curve
        merged = np.concatenate([curves[step], costs[offered[step - 1] : offered[step]]])
        merged.sort()
        replaced = bought[step] - bought[step - 1]
        curve = merged[replaced : replaced + CELLS]
    curves[0] += curve
    return -curves


def worth_at_least_kwh(curves: Floats, prices: Floats, capacity_kwh: float) -> Floats:
    """Return, for each curve and each price in its row, how much of the store is worth that price.

    A tie counts as worth it, so among equal plans the store is charged early and sold late. That keeps it full.
    """
    cells = (curves[:, None, :] >= prices[:, :, None] - SAME_PRICE).sum(axis=2)
    kwh: Floats = cells / CELLS * capacity_kwh
    return kwh


def reserve_bonuses(reserves_kwh: Floats, capacity_kwh: float) -> Floats:
    """Return the bonuses that keep `reserves_kwh` in store, a row for each."""
    is_reserved = np.arange(CELLS) < reserves_kwh[:, None] * (CELLS / capacity_kwh)
    return np.where(is_reserved, RESERVED, 0.0)
