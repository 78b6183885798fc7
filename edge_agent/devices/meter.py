"""The revenue meter."""

from __future__ import annotations

from collections.abc import Callable

from edge_agent.control.readings import MeterReading
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.link import Link
from edge_agent.devices.points import Points
from edge_agent.devices.profile import REQUIRED_POINTS, Profile

IMPOSSIBLE_KW = 1e6
"""No site behind one meter draws a gigawatt."""


class Meter:
    def __init__(self, link: Link, unit: int, profile: Profile, base_address: int | None = None) -> None:
        self.points = Points(link, unit, profile, REQUIRED_POINTS["meter"], base_address)

    async def read(self, monotonic_s: Callable[[], float]) -> MeterReading:
        points = self.points
        await points.poll()
        power_kw = points.needed("power_kw")
        if abs(power_kw) >= IMPOSSIBLE_KW:
            raise DeviceError(f"{points} reports an impossible {power_kw:g} kW")
        return MeterReading(
            monotonic_s(), power_kw, points.value("import_kwh"), points.resolution("import_kwh")
        )
