"""The devices report and are told these values. Import and discharge are positive, and a missing value is None."""

from __future__ import annotations

from typing import NamedTuple


class MeterReading(NamedTuple):
    at_s: float
    """This is when it was read, on the monotonic clock."""
    power_kw: float
    import_kwh: float | None = None
    import_step_kwh: float = 0.0
    """This is the energy counter's resolution."""
    import_modulus_kwh: float | None = None
    """This is where that counter turns over."""
    power_step_kw: float = 0.0
    export_kwh: float | None = None
    has_counter: bool = True
    """This is False if its profile reads none, so that none is to be missed."""
    reactive_kvar: float | None = None
    supplied_kvar: float = 0.0
    """This is what the storage had been told to take off that."""
    has_grid: bool | None = None
    """This is False if the meter shows neither voltage nor power. It is None if it gives no voltage or frequency."""
    mean_kw: float | None = None
    """This is the mean power since the last reading. Only a simulation that has left out polls gives it."""


class Flash(NamedTuple):
    """Where a unit's mode is kept in flash, taking and releasing the unit each cost a write."""

    is_set: bool
    """This says whether that mode is already the agent's."""
    is_spare: bool
    """This says whether today's writes still have room for anything but shaving."""


class StorageReading(NamedTuple):
    at_s: float
    power_kw: float
    soc_pct: float | None
    """This is None only for a fuel cell that has no gauge."""
    stored_kwh: float | None = None
    limit_kw: float | None = None
    """This is the most that the device will discharge just now."""
    problem: str | None = None
    """This says why the device cannot be commanded, if it says so."""
    running: bool = True
    """This is False for a fuel cell or a converter that cannot deliver yet."""
    charge_limit_kw: float | None = None
    held: bool | None = None
    """It is true from when the agent takes the unit until it hands it back, and None for imagined storage."""
    flash: Flash | None = None
    charge_problem: str | None = None
    """This says why its charge limit is zero, if a setting says so."""
    has_grid: bool | None = None
    """It is true if the inverter reports a grid connection, and None if it does not say or is not yet started."""


class Command(NamedTuple):
    setpoint_kw: float
    run: bool = True
    """This says whether a fuel cell's stack should be on."""
    reactive_kvar: float | None = None
    """The unit is to supply this. None leaves it at what the site file says."""
