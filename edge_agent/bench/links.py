"""The links that the bench gives the agent."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from edge_agent.clock import Clock
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import DeviceError, NoAnswer, Refused
from edge_agent.devices.link import Link, Peer, RegisterTable
from sim_devices.device import Device
from sim_devices.site import SimSite
from sim_devices.wire import Wire


class WatchedLink(Link):
    """Reports each write that a device took, for the check that no setpoint outlives its timer."""

    def __init__(self, endpoint: Endpoint, clock: Clock, on_write: Callable[[Endpoint, int], None]) -> None:
        super().__init__(endpoint, clock)
        self._on_write = on_write

    async def write(self, peer: Peer, address: int, words: list[int], function: Literal[6, 16] = 16) -> None:
        await super().write(peer, address, words, function)
        self._on_write(self.endpoint, peer.unit)


class DirectLink(Link):
    """Calls the simulated devices without sockets, which a campaign of many days needs for speed.

    Registers are still encoded and decoded. Of a wire's faults, it knows only silence and unplugging.
    """

    def __init__(
        self, endpoint: Endpoint, site: SimSite, wire: Wire, on_write: Callable[[Endpoint, int], None]
    ) -> None:
        super().__init__(endpoint)
        self._site, self._wire, self._on_write = site, wire, on_write
        self._devices = {unit: device for device in site.devices_on(endpoint) for unit in device.units}
        self._open = False

    async def connect(self, peer: Peer) -> None:
        if self._wire.unplugged:
            self._open = False
            raise DeviceError(f"cannot connect to {self.endpoint}")
        self.connections, self._open = self.connections + (not self._open), True

    def close(self) -> None:
        self._open = False

    async def read(self, peer: Peer, address: int, count: int, table: RegisterTable = "holding") -> list[int]:
        if (words := self._device(peer).read(peer.unit, table, range(address, address + count))) is None:
            raise Refused(f"{self.endpoint} refused reading register {address}")
        return words

    async def write(self, peer: Peer, address: int, words: list[int], function: Literal[6, 16] = 16) -> None:
        if not self._device(peer).write(peer.unit, address, words):
            raise Refused(f"{self.endpoint} refused writing register {address}")
        self._on_write(self.endpoint, peer.unit)

    def _device(self, peer: Peer) -> Device:
        if self._wire.silent or self._wire.unplugged:
            self._open = False
            raise NoAnswer(f"{self.endpoint} gave no answer")
        self._site.refresh(self._devices[peer.unit])
        return self._devices[peer.unit]
