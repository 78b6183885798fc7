"""The devices of a site file, simulated over one plant, on any clock."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from edge_agent.config.devices import DeviceTable
from edge_agent.config.schema import SiteFile
from edge_agent.devices.catalog import find_profile
from edge_agent.devices.endpoint import Endpoint
from sim_devices.device import Device
from sim_devices.inverter import Inverter
from sim_devices.meter_source import MeterSource
from sim_devices.plant import Plant
from sim_devices.profile_devices import ProfileMeter, ProfileStorage
from sim_devices.serial_port import serial_port
from sim_devices.server import LOOPBACK, serve
from sim_devices.sunspec_devices import SimBattery, SimMeter
from sim_devices.wire import Wire

SCHEMES = ("tcp", "rtu+tcp", "rtu")


def wired(tables: Sequence[dict[str, Any]], scheme: str) -> list[dict[str, Any]]:
    """Device tables with stand-in links, for `SimSite.served(anywhere=True)`. RTU puts all on one bus."""
    if scheme == "tcp":
        return [{"link": f"tcp://{LOOPBACK}:{n}", **table} for n, table in enumerate(tables, 1)]
    link = "rtu:///dev/simulated?baud=115200" if scheme == "rtu" else f"rtu+tcp://{LOOPBACK}:1"
    return [{"link": link, "unit": n, **table} for n, table in enumerate(tables, 1)]


def relinked(file: SiteFile, links: dict[Endpoint, Endpoint]) -> SiteFile:
    meter, *storage = (table.model_copy(update={"link": links.get(table.link, table.link)}) for table in file.devices)
    return file.model_copy(update={"meter": meter, "storage": storage})


class SimSite:
    """`clock` gives the plant's time. The meter is wired as the file says, CT ratio and sign included."""

    def __init__(self, file: SiteFile, plant: Plant, clock: Callable[[], float], meter_model: int = 203) -> None:
        self.file = file
        self.plant = plant
        meter = file.meter
        ratio, sign = meter.ct_ratio * meter.pt_ratio, -1 if meter.invert == "power" else 1
        self.source = MeterSource(plant, ratio, meter.invert is True, sign)
        self.meter: Device = (
            SimMeter(self.source, meter.peer.unit, _base_address(meter), meter_model)
            if _is_shipped(meter, "sunspec-meter")
            else ProfileMeter(meter.profile.data, self.source, meter.peer.unit, _base_address(meter))
        )
        self.storage = [_storage(table, inverter) for table, inverter in zip(file.storage, plant.units, strict=True)]
        self._clock = clock
        self._fresh: dict[int, float] = {}

    def devices_on(self, link: Endpoint) -> list[Device]:
        pairs = zip(self.file.devices, [self.meter, *self.storage], strict=True)
        return [device for table, device in pairs if table.link == link]

    def refresh(self, device: Device) -> None:
        self.plant.advance(self._clock())
        if self._fresh.get(id(device)) != self.plant.time_s:
            self._fresh[id(device)] = self.plant.time_s
            device.refresh()

    @asynccontextmanager
    async def served(
        self, anywhere: bool = False, skip: Sequence[Endpoint] = (), wires: Mapping[Endpoint, Wire] | None = None
    ) -> AsyncIterator[SiteFile]:
        """Yields the site file with the links as served: the file's own, or with `anywhere`, free ones.

        Raises OSError if one cannot be listened on.
        """
        links: dict[Endpoint, Endpoint] = {}
        async with AsyncExitStack() as stack:
            for link in dict.fromkeys(table.link for table in self.file.devices if table.link not in skip):
                devices = self.devices_on(link)
                units = [unit for device in devices for unit in device.units]
                if len(set(units)) < len(units):
                    raise OSError(f"two devices on {link} have the same unit")
                host, port = (LOOPBACK, 0) if anywhere or link.scheme == "rtu" else (link.host, link.port)
                port = await stack.enter_async_context(serve(devices, self.refresh, port, host, link.scheme != "tcp"))
                if wires:
                    port = await stack.enter_async_context(wires[link].in_front_of(port))
                links[link] = replace(link, host=host, port=port)
                if link.scheme == "rtu":
                    links[link] = replace(link, host=stack.enter_context(serial_port(port)), parity="N")
                    if not anywhere:
                        stack.enter_context(_alias(Path(link.host), links[link].host))
                        links[link] = link
            yield relinked(self.file, links)


@contextmanager
def _alias(path: Path, terminal: str) -> Iterator[None]:
    path.symlink_to(terminal)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def _storage(table: DeviceTable, inverter: Inverter) -> Device:
    if _is_shipped(table, "sunspec-der"):
        return SimBattery(inverter, table.peer.unit, _base_address(table))
    return ProfileStorage(table.profile.data, inverter, table.peer.unit, _base_address(table))


def _is_shipped(table: DeviceTable, name: str) -> bool:
    """The two SunSpec devices have simulators of their own, which share nothing with the profiles."""
    return table.profile.data is find_profile(name).data


def _base_address(table: DeviceTable) -> int:
    return 40_000 if table.base_address is None else table.base_address
