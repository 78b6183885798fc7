"""The devices of a site file, simulated over one plant, on any clock."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from edge_agent.config.devices import DeviceTable, MeterTable, StorageTable
from edge_agent.config.schema import SiteFile
from edge_agent.devices.catalog import find_profile
from edge_agent.devices.endpoint import Endpoint
from edge_agent.errors import UserError
from sim_devices.device import Device
from sim_devices.inverter import Inverter
from sim_devices.meter_source import MeterSource
from sim_devices.plant import Plant
from sim_devices.profile_devices import ProfileBms, ProfileMeter, ProfileStorage
from sim_devices.serial_port import serial_port
from sim_devices.server import LOOPBACK, serve
from sim_devices.sunspec_devices import SimBattery, SimMeter
from sim_devices.wire import Wire

SCHEMES = ("tcp", "rtu+tcp", "rtu")
_BMS_OFFSET = 100
"""From a converter's port or unit to that of its BMS."""

AnyTable = TypeVar("AnyTable", bound=DeviceTable)


def wired(tables: Sequence[dict[str, Any]], scheme: str) -> list[dict[str, Any]]:
    """Device tables with stand-in links, for `SimSite.served(anywhere=True)`. RTU puts all on one bus.

    A bare converter gets a SunSpec BMS, unless it has one.
    """

    def place(number: int) -> dict[str, Any]:
        if scheme == "tcp":
            return {"link": f"tcp://{LOOPBACK}:{number}"}
        link = "rtu:///dev/simulated?baud=115200" if scheme == "rtu" else f"rtu+tcp://{LOOPBACK}:1"
        return {"link": link, "unit": number}

    placed = []
    for number, table in enumerate(tables, 1):
        bms = {"bms": {"profile": "sunspec-bms", **place(number + _BMS_OFFSET)}} if _is_bare(table) else {}
        placed.append(place(number) | bms | table)
    return placed


def _is_bare(table: dict[str, Any]) -> bool:
    with suppress(ValueError, UserError):  # Validation will say what is wrong with it.
        return bool(find_profile(str(table.get("profile")), folder=Path()).data.from_bms)
    return False


def relinked(file: SiteFile, links: dict[Endpoint, Endpoint]) -> SiteFile:
    def moved(table: AnyTable) -> AnyTable:
        changes: dict[str, object] = {"link": links.get(table.link, table.link)}
        if isinstance(table, StorageTable) and table.bms:
            changes["bms"] = table.bms.model_copy(update={"link": links.get(table.bms.link, table.bms.link)})
        return table.model_copy(update=changes)

    first, *others = map(moved, file.meters)
    return file.model_copy(update={"meter": first.adding(others), "storage": list(map(moved, file.storage))})


class SimSite:
    """`clock` gives the plant's time. Meters are wired as the file says, and several see equal shares."""

    def __init__(self, file: SiteFile, plant: Plant, clock: Callable[[], float], meter_model: int = 203) -> None:
        self.file = file
        self.plant = plant
        self.source, *sources = (_source(table, plant, len(file.meters)) for table in file.meters)
        self.meter = _meter(file.meter, self.source, meter_model)
        self.other_meters = [_meter(*pair, meter_model) for pair in zip(file.meters[1:], sources, strict=True)]
        units = list(zip(file.storage, plant.units, strict=True))
        self.storage = [_storage(table, inverter) for table, inverter in units]
        self.bms = [
            ProfileBms(table.bms.profile.data, inverter, table.bms.peer.unit, _base_address(table.bms))
            for table, inverter in units
            if table.bms
        ]
        self._clock = clock
        self._fresh: dict[int, float] = {}

    def devices_on(self, link: Endpoint) -> list[Device]:
        devices: list[Device] = [self.meter, *self.storage, *self.other_meters, *self.bms]
        return [device for table, device in zip(self.file.all_devices, devices, strict=True) if table.link == link]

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
            for link in dict.fromkeys(table.link for table in self.file.all_devices if table.link not in skip):
                devices = self.devices_on(link)
                units = [unit for device in devices for unit in device.units]
                if len(set(units)) < len(units):
                    raise OSError(f"two devices on {link} have the same unit")
                host, port = (LOOPBACK, 0) if anywhere or link.scheme == "rtu" else (link.host, link.port)
                port = await stack.enter_async_context(serve(devices, self.refresh, port, host, link.scheme != "tcp"))
                if wires and link in wires:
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


def _source(table: MeterTable, plant: Plant, meters: int) -> MeterSource:
    sign = -1 if table.invert == "power" else 1
    return MeterSource(plant, table.ct_ratio * table.pt_ratio * meters, table.invert is True, sign)


def _meter(table: MeterTable, source: MeterSource, model: int) -> Device:
    if _is_shipped(table, "sunspec-meter"):
        return SimMeter(source, table.peer.unit, _base_address(table), model)
    return ProfileMeter(table.profile.data, source, table.peer.unit, _base_address(table))


def _storage(table: DeviceTable, inverter: Inverter) -> Device:
    if _is_shipped(table, "sunspec-der"):
        return SimBattery(inverter, table.peer.unit, _base_address(table))
    return ProfileStorage(table.profile.data, inverter, table.peer.unit, _base_address(table))


def _is_shipped(table: DeviceTable, name: str) -> bool:
    """The two SunSpec devices have simulators of their own, which share nothing with the profiles."""
    return table.profile.data is find_profile(name).data


def _base_address(table: DeviceTable) -> int:
    given = (table.base_address, table.profile.data.modbus.base_address)
    return next((address for address in given if address is not None), 40_000)
