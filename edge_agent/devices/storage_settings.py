"""The settings of one storage unit that its commands depend on."""

from __future__ import annotations

from dataclasses import dataclass

from edge_agent.devices.meter import Invert


@dataclass(frozen=True)
class StorageSettings:
    """What the site file says of the unit."""

    power_kw: float
    revert_s: int
    invert: Invert = False
    allow_no_watchdog: bool = False
    flash_writes_per_day: int = 20
    reactive_kvar: float | None = None
    """To supply while it is commanded. None leaves its reactive power alone."""
