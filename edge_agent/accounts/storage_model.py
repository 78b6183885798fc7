"""A store that can be recharged between peaks, and the lowest level that it can hold. In kWh per interval."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SHARES = np.linspace(0.0, 1.0, 33)
_SEARCHES = 5
"""Each search narrows the range of levels to a 32nd."""


class StorageModel(NamedTuple):
    """`capacity` is c. Each kWh charged from the grid adds `efficiency` to what can be delivered."""

    capacity: float
    rate: float
    charge_rate: float = 0.0
    efficiency: float = 1.0
    export_rate: float = 0.0

    def after(self, energy: float, storage: float) -> float:
        """What is left of `energy` after a discharge or, if `storage` is negative, a charge."""
        return min(max(energy - storage * (1.0 if storage > 0 else self.efficiency), 0.0), max(self.capacity, energy))

    def need(self, excess: Floats, gain: Floats | float, energy: float) -> Floats:
        """The energy needed now to hold a level, from the `excess` of demand over it along the last axis.

        Headroom under the level recharges the store, by `gain` for each kWh. Where even a full store
        would run out, the result is above `energy` by the shortfall.
        """
        drawn = np.where(excess > 0, excess, gain * np.maximum(excess, -self.charge_rate)).cumsum(axis=-1)
        deepest = (drawn - np.minimum(np.minimum.accumulate(drawn, axis=-1), 0.0)).max(axis=-1)
        short = np.where(deepest > self.capacity, energy + deepest - self.capacity, 0.0)
        need: Floats = np.maximum(drawn.max(axis=-1), short)
        return need

    def lowest_level(self, demands: Floats) -> float:
        """With perfect foresight, from a full store."""
        high = float(demands.max(initial=0.0))
        low = max(high - self.rate, 0.0)
        for _ in range(_SEARCHES * bool(len(demands))):
            levels = low + (high - low) * _SHARES
            holds = self.need(demands - levels[:, None], self.efficiency, self.capacity) <= self.capacity
            if holds[0]:
                return low
            first = int(holds.argmax())
            low, high = float(levels[first - 1]), float(levels[first])
        return high
