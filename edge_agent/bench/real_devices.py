"""Real devices in the plant: a real meter supplies its load, and a real inverter its storage power."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from edge_agent.clock import Clock
from edge_agent.config.equipment import Equipment
from edge_agent.config.schema import SiteFile
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.link import Link
from edge_agent.errors import UserError
from sim_devices.inverter import Inverter
from sim_devices.load import Load


@dataclass(frozen=True)
class LiveLoad(Load):
    latest_kw: list[float] = field(default_factory=lambda: [0.0])

    def at(self, time_s: float) -> tuple[float, float]:
        return self.latest_kw[0], math.inf


class Mirror(Inverter):
    """Holds the power that the real inverter last reported."""

    def begin_segment(self, unsupplied_kw: float = 0.0) -> tuple[float, float]:
        return 0.0, math.inf


class RealDevices:
    """The bench's own readings. They go through the agent's connections, since many devices take one client."""

    def __init__(
        self, site: SiteFile, real: tuple[bool, ...], link_to: Callable[[Endpoint], Link], clock: Clock
    ) -> None:
        self.load = LiveLoad(0, 1, [2 * (site.policy.bounds_kw or (0, 1000))[1]]) if real[0] else None
        self.mirrors: dict[str, Mirror] = {}
        self.equipment = Equipment(site, link_to)
        self._clock = clock

    async def read(self) -> None:
        """A reading that fails leaves the last one standing."""
        with suppress(DeviceError):
            await self._read()

    async def read_first(self) -> None:
        try:
            await self._read()
        except DeviceError as error:
            raise UserError(f"the real device cannot be read: {error}") from error

    async def _read(self) -> None:
        if self.load:
            self.load.latest_kw[0] = (await self.equipment.meter.read(self._clock.monotonic_s)).power_kw
        for name, mirror in self.mirrors.items():
            reading = await self.equipment.storage[name].read(self._clock.monotonic_s)
            mirror.power_kw = reading.power_kw
            mirror.stored_kwh = mirror.model.energy_kwh * (100 if reading.soc_pct is None else reading.soc_pct) / 100
