"""What the economic policy hands on for one interval: levels to hold, and energies to aim at. In kWh per interval."""

from __future__ import annotations

import math
from typing import NamedTuple

from edge_agent.accounts.reservoir import Reservoir
from edge_agent.policies.trading import Aims


class Orders(NamedTuple):
    """
    Attributes:
        level: Import above this is discharged.
        ceiling: Charging never takes the import above this.
        most: The clamp's limit on the discharge.
        sold_down_to: The import under which a called event pays nothing.
    """

    reservoir: Reservoir
    level: float
    ceiling: float
    aims: Aims
    most: float = math.inf
    sold_down_to: float = 0.0

    def shaved(self, demand: float, energy: float) -> float:
        return min(max(demand - self.level, 0.0), self.reservoir.rate, energy)

    def storage(self, demand: float, energy: float) -> float:
        """Discharge less charge, in an interval that opens with `energy`. `demand` is negative under a surplus."""
        reservoir, aims = self.reservoir, self.aims
        sold = min(energy - aims.into_load, demand - self.sold_down_to)
        exported = min(energy - aims.into_export, demand + reservoir.export_rate)
        traded = min(max(sold, exported), reservoir.rate, self.most)
        if (discharge := max(self.shaved(demand, energy), traded)) > 0:
            return discharge
        from_grid = min((aims.from_grid - energy) / reservoir.efficiency, self.ceiling - demand)
        from_surplus = min((aims.from_surplus - energy) / reservoir.efficiency, -demand)
        return 0.0 - min(max(from_grid, from_surplus, 0.0), reservoir.charge_rate)
