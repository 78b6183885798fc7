"""What the devices report and are told. Import and discharge are positive, and a missing value is None."""

from __future__ import annotations

from typing import NamedTuple


class MeterReading(NamedTuple):
    at_s: float
    """When it was read, on the monotonic clock."""
    power_kw: float
    import_kwh: float | None = None
    import_step_kwh: float = 0.0
    """The energy counter's resolution."""
    import_modulus_kwh: float | None = None
    """Where that counter turns over."""
    power_step_kw: float = 0.0
    export_kwh: float | None = None
    has_counter: bool = True
    """False if its profile reads none, so that none is to be missed."""
    reactive_kvar: float | None = None
    supplied_kvar: float = 0.0
    """What the storage had been told to take off that."""
    has_grid: bool | None = None
    """False if the meter shows neither voltage nor power. None if it gives no voltage or frequency."""


class Flash(NamedTuple):
    """Of a unit whose mode is kept in flash, so that taking and releasing it each cost a write."""

    is_set: bool
    """Whether that mode is already the agent's."""
    is_spare: bool
    """Whether today's writes still have room for anything but shaving."""


class StorageReading(NamedTuple):
    at_s: float
    power_kw: float
    soc_pct: float | None
    """None only for a fuel cell that has no gauge."""
    stored_kwh: float | None = None
    limit_kw: float | None = None
    """The most that the device will discharge just now."""
    problem: str | None = None
    """Why the device cannot be commanded, if it says so."""
    running: bool = True
    """False for a fuel cell or a converter that cannot deliver yet."""
    charge_limit_kw: float | None = None
    held: bool | None = None
    """Whether the agent has taken it and not yet handed it back. None for storage that is only imagined."""
    flash: Flash | None = None
    charge_problem: str | None = None
    """Why its charge limit is zero, if a setting says so."""
    has_grid: bool | None = None
    """Whether the inverter says that it is connected to the grid. None if it does not say, or is not yet started."""


class Command(NamedTuple):
    setpoint_kw: float
    run: bool = True
    """Whether a fuel cell's stack should be on."""
    reactive_kvar: float | None = None
    """To supply. None leaves it at what the site file says."""
