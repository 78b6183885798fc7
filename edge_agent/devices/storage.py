"""A storage inverter: its readings, and taking, keeping and releasing control of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from edge_agent.control.readings import StorageReading
from edge_agent.devices.errors import DeviceError, Refused
from edge_agent.devices.link import Link
from edge_agent.devices.points import Points
from edge_agent.devices.profile import REQUIRED_POINTS, Profile, Write

KEEP_ALIVES_PER_TIMEOUT = 3
HEARTBEAT_MODULUS = 0xFFFF


class Storage:
    """No setpoint is enabled until the device has read back a reversion timer of `revert_s`."""

    def __init__(
        self, link: Link, unit: int, profile: Profile, revert_s: float, base_address: int | None = None
    ) -> None:
        assert profile.control, "a storage profile is validated to have one"
        self._control = profile.control
        self._commanded = {write.point for write in self._control.writes if not write.optional}
        self.points = Points(
            link, unit, profile, {*REQUIRED_POINTS["storage"], *self._commanded}, base_address
        )
        self.in_control = False
        """Whether the device is known to be following our setpoint."""
        self._owes_release = False
        self._values = {"setpoint_kw": 0.0, "revert_s": float(math.floor(revert_s)), "heartbeat": 0.0}
        self._kept_alive_s = -math.inf
        self._refused: set[str] = set()

    async def read(self, monotonic_s: Callable[[], float]) -> StorageReading:
        points = self.points
        try:
            await points.poll()
        except DeviceError:
            self.in_control = False
            raise
        watched = (write for write in self._control.take if write.verify)
        if any(points.value(write.point) != self._value_of(write) for write in watched):
            self.in_control = False  # It restarted, timed out or was changed by someone else.
        soc_pct = points.needed("soc_pct")
        if not 0 <= soc_pct <= 101:
            raise DeviceError(f"{points} reports an impossible state of charge, {soc_pct:g}%")
        limits_kw = [kw for name in self._control.limits if (kw := points.value(name)) is not None]
        return StorageReading(
            monotonic_s(),
            points.needed("power_kw"),
            min(soc_pct, 100.0),
            points.value("stored_kwh"),
            min(limits_kw, default=None),
            self._problem(),
        )

    async def command(self, setpoint_kw: float, now_s: float) -> None:
        """Call after each successful `read`, changed or not: that is what keeps the timer from expiring."""
        changed = setpoint_kw != self._values["setpoint_kw"]
        self._values["setpoint_kw"] = setpoint_kw
        self._values["heartbeat"] = (self._values["heartbeat"] + 1) % HEARTBEAT_MODULUS
        was_in_control, self.in_control, self._owes_release = self.in_control, False, True
        if not was_in_control:
            self._refused.clear()
            await self._write(self._control.take)
            self._kept_alive_s = now_s
        elif now_s - self._kept_alive_s >= self._values["revert_s"] / KEEP_ALIVES_PER_TIMEOUT:
            await self._write(self._control.keep_alive)
            self._kept_alive_s = now_s
        elif changed:
            await self._write(self._control.update)
        await self._write(self._control.every_poll)
        self.in_control = True

    async def release(self) -> bool:
        """Hand the inverter back to its own control. False if it was never ours."""
        if not self._owes_release:
            return False
        self.in_control = False
        await self._write(self._control.release)
        self._owes_release = False
        return True

    def _problem(self) -> str | None:
        points = self.points
        for blocker in self._control.blockers:
            if blocker.applies(points.value(blocker.point)):
                return blocker.reason
        for name in sorted(self._commanded):
            if points.scale(name) is None:
                return f"it has no scale factor for {points.label(name)}, so it cannot be given a setpoint"
        return None

    def _value_of(self, write: Write) -> float:
        return self._values[write.value] if isinstance(write.value, str) else write.value

    async def _write(self, writes: Iterable[Write]) -> None:
        points = self.points
        for write in writes:
            if write.optional and (write.point in self._refused or points.scale(write.point) is None):
                continue
            value = self._value_of(write)
            try:
                await points.write(write.point, value)
            except Refused as error:
                if not write.optional:
                    raise DeviceError(
                        f"{error}, which is {points.label(write.point)}: allow remote control in the inverter"
                    ) from error
                self._refused.add(write.point)
            if write.verify and (kept := await points.read_back(write.point)) != value:
                shown = "nothing" if kept is None else f"{kept:g}"
                raise DeviceError(
                    f"{points} reads back {shown} for {points.label(write.point)} after writing {value:g}, "
                    "so it is not safe to command: check that it supports this point and value"
                )
