"""The record of one billing interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

KNOWN_SHARE = 0.95

Quality = Literal["counter", "power", "estimated", "imported", "partial"]


@dataclass(frozen=True)
class Interval:
    """What was measured in one billing interval.

    Attributes:
        grid_kwh: Import. In a partial interval, only the part that was seen.
        storage_kwh: Discharge less charge.
        discharged_kwh: Discharge alone.
        seen_s: For how long the meter was read.
        quality: Whether `grid_kwh` is from the energy counter, from integrated power, estimated
            across a gap, imported from a file, or partial.
        filled_s: How much of a gap was filled from the counter.
        guessed_kwh: The part of `grid_kwh` that may not belong here: its share of a gap that
            crossed a boundary, or what a meter in doubt showed.
        export_kwh: From integrated power.
        reactive_kvarh: Lagging less leading. None if it was not read.
        supplied_kvarh: What the storage was told to take off that.
    """

    start_s: int
    length_s: int
    grid_kwh: float
    storage_kwh: float
    discharged_kwh: float
    seen_s: float
    quality: Quality
    filled_s: float = 0.0
    guessed_kwh: float = 0.0
    export_kwh: float = 0.0
    reactive_kvarh: float | None = None
    supplied_kvarh: float = 0.0

    @property
    def measured_kwh(self) -> float:
        """The least that was imported. Only this may set a peak."""
        return max(self.grid_kwh - self.guessed_kwh, 0.0)

    @property
    def is_known(self) -> bool:
        """Whether its demand is known well enough to learn from."""
        return self.quality != "partial" and self.measured_kwh >= KNOWN_SHARE * self.grid_kwh

    @property
    def demand_kwh(self) -> float:
        """What would have been imported without the storage."""
        exported_kwh = min(self.export_kwh, max(self.storage_kwh, 0.0))
        return max(self.grid_kwh + self.storage_kwh - exported_kwh, 0.0)

    @property
    def load_kwh(self) -> float:
        """The demand or, where there was none, the surplus as a negative."""
        return self.demand_kwh or min(self.grid_kwh + self.storage_kwh - self.export_kwh, 0.0)
