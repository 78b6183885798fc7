"""The one plan that every planner makes for an interval. Quantities are in kWh, or kWh per interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.policies.base import Situation
from edge_agent.policies.levels import LevelCurve
from edge_agent.tariff.charge import Slot
from edge_agent.tuning import planning as tuning

Action = Literal["charge", "hold", "sell", "shave"]


class EnergyTargets(NamedTuple):
    """How full to make the storage from each source, and how empty for each use. By default nothing is sold.

    Attributes:
        least_import_kwh: A sale takes the import no lower than this, since a called event pays nothing under it.
    """

    fill_from_surplus_kwh: float
    fill_from_grid_kwh: float
    sell_to_load_kwh: float = math.inf
    sell_to_export_kwh: float = math.inf
    least_import_kwh: float = 0.0

    def storage_kwh(self, storage: StorageModel, energy_kwh: float, load_kwh: float, ceiling_kwh: float) -> float:
        """Return the discharge less the charge that moves `energy_kwh` toward these targets in one interval."""
        to_load_kwh = min(energy_kwh - self.sell_to_load_kwh, load_kwh - self.least_import_kwh)
        to_export_kwh = min(energy_kwh - self.sell_to_export_kwh, load_kwh + storage.export_rate)
        if (sold_kwh := min(max(to_load_kwh, to_export_kwh), storage.rate)) > 0:
            return sold_kwh
        from_grid_kwh = min((self.fill_from_grid_kwh - energy_kwh) / storage.efficiency, ceiling_kwh - load_kwh)
        from_surplus_kwh = min((self.fill_from_surplus_kwh - energy_kwh) / storage.efficiency, -load_kwh)
        return 0.0 - min(max(from_grid_kwh, from_surplus_kwh, 0.0), storage.charge_rate)


class PlannedStep(NamedTuple):
    """Intervals in a row with one action, counted from the open one.

    Attributes:
        storage_kwh: The discharge less the charge.
        value: What the step takes off the cost of energy, after wear. It is negative for charging.
        energy_left_kwh: What is stored when the step ends.
    """

    first: int
    end: int
    action: Action
    storage_kwh: float
    value: float
    energy_left_kwh: float


class Schedule(NamedTuple):
    """The day ahead, for people to read. `reserve_kwh` is kept for peaks, and `why` explains the first step."""

    start_s: int
    steps: tuple[PlannedStep, ...]
    reserve_kwh: float
    price_per_kwh: float
    why: str


@dataclass(frozen=True)
class Plan:
    """What the storage is to do in one interval.

    Attributes:
        level: Import above it is discharged. None outside the billed hours, and while there are no demand bounds.
        charge_ceiling_kwh: Charging never takes the import above this. None where the agent does not recharge.
        trades: Whether prices set the targets.
        load_kwh: The load that the plan was made for. None if the plan suits any load.
        schedule: Works out the day ahead, which a back-test never needs. None unless the plan trades.
        counts_on_headroom: Whether the level relies on recharging between peaks. Charging then keeps a smaller margin,
            and allows for the rises in load that the site has shown, and not for a jump to the upper bound.
    """

    start_s: int
    storage: StorageModel
    level: LevelCurve | None
    charge_ceiling_kwh: float | None
    energy: EnergyTargets
    trades: bool = False
    load_kwh: float | None = None
    schedule: Callable[[], Schedule] | None = None
    counts_on_headroom: bool = False


class PlanInForce(NamedTuple):
    """A plan, with its levels corrected for the open interval where a charge is not on the highest kW."""

    plan: Plan
    accounts: Accounts
    slot: Slot

    @property
    def situation(self) -> Situation | None:
        """It is None unless the interval is being shaved."""
        return self.plan.level.situation if self.plan.level else None

    def planned_level_kwh(self, demand_kwh: float) -> float:
        """Return the level before it is corrected."""
        assert self.plan.level
        return self.plan.level.level_kwh(self.accounts.as_usual_kwh(self.slot, demand_kwh))

    def level_kwh(self, demand_kwh: float) -> float:
        """Return the import to allow if the interval ends at `demand_kwh`."""
        return self.accounts.held_level_kwh(self.slot, self.planned_level_kwh(demand_kwh), demand_kwh)

    def shaving_kwh(self, demand_kwh: float) -> float:
        """Return the discharge that holds the level if the interval ends at `demand_kwh`."""
        curve = self.plan.level
        return curve.situation.discharge(demand_kwh, self.level_kwh(demand_kwh)) if curve else 0.0

    def guarded_kwh(self, demand_kwh: float, rise_kwh: float) -> float:
        """Return the discharge that must stay within reach, in case the demand suddenly rises by `rise_kwh`.

        What the guarantee needs is guarded against all of that rise. What is only advised is guarded against a part
        of it, since running ahead of every rise wastes more energy than the rare large rise costs.
        """
        curve, high_kwh = self.plan.level, demand_kwh + rise_kwh
        assert curve
        if not (allowed_kwh := curve.allowed_kwh(high_kwh)):
            return self.shaving_kwh(high_kwh)
        likely_kwh = demand_kwh + tuning.ADVISED_RISE_SHARE * rise_kwh
        return max(self._above_kwh(high_kwh, allowed_kwh), self._above_kwh(likely_kwh, curve.tolerated_kwh))

    def _above_kwh(self, demand_kwh: float, import_kwh: float) -> float:
        """Return the part of the shaving that brings `demand_kwh` down to `import_kwh`."""
        return min(self.shaving_kwh(demand_kwh), demand_kwh - import_kwh) if demand_kwh > import_kwh else 0.0

    def storage_kwh(self, load_kwh: float, energy_kwh: float) -> float:
        """Return the discharge less the charge, for a load that is known. A surplus is a negative load."""
        plan, shaved_kwh = self.plan, self.shaving_kwh(load_kwh)
        if plan.charge_ceiling_kwh is None:
            return shaved_kwh
        ceiling_kwh = self.accounts.charging_limit_kwh(self.slot, plan.charge_ceiling_kwh, load_kwh)
        moved_kwh = plan.energy.storage_kwh(plan.storage, energy_kwh, load_kwh, ceiling_kwh)
        return max(shaved_kwh, moved_kwh) if shaved_kwh > 0 else moved_kwh
