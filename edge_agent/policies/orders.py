"""What the economic policy hands on for one interval: levels to hold, and energies to aim at. In kWh per interval."""

from __future__ import annotations

import math
from typing import NamedTuple

from edge_agent.accounts.storage_model import StorageModel
from edge_agent.policies.trading import Aims


class Orders(NamedTuple):
    """
    Attributes:
        level: Import above this is discharged.
        ceiling: Charging never takes the import above this.
        most: The clamp's limit on the discharge.
        sold_down_to: The import under which a called event pays nothing.
    """

    model: StorageModel
    level: float
    ceiling: float
    aims: Aims
    most: float = math.inf
    sold_down_to: float = 0.0

    def shaved(self, demand: float, energy: float) -> float:
        return min(max(demand - self.level, 0.0), self.model.rate, energy)

    def storage(self, demand: float, energy: float) -> float:
        """Discharge less charge, in an interval that opens with `energy`. `demand` is negative under a surplus."""
        model, aims = self.model, self.aims
        sold = min(energy - aims.into_load, demand - self.sold_down_to)
        exported = min(energy - aims.into_export, demand + model.export_rate)
        traded = min(max(sold, exported), model.rate, self.most)
        if (discharge := max(self.shaved(demand, energy), traded)) > 0:
            return discharge
        from_grid = min((aims.from_grid - energy) / model.efficiency, self.ceiling - demand)
        from_surplus = min((aims.from_surplus - energy) / model.efficiency, -demand)
        return 0.0 - min(max(from_grid, from_surplus, 0.0), model.charge_rate)
