"""The devices that a site file describes, ready to talk to."""

from __future__ import annotations

from collections.abc import Callable

from edge_agent.config.devices import DeviceTable
from edge_agent.config.schema import SiteFile
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.link import Link
from edge_agent.devices.meter import Meter
from edge_agent.devices.meter_sum import MeterSum
from edge_agent.devices.points import Points
from edge_agent.devices.storage import Storage


class Equipment:
    """Devices on one endpoint or bus share one connection, since many take only one client."""

    def __init__(self, file: SiteFile, new_link: Callable[[Endpoint], Link] = Link) -> None:
        self._file = file
        self._links = {
            endpoint: new_link(endpoint) for endpoint in dict.fromkeys(each.link for each in file.all_devices)
        }
        self.meters = [Meter(self._points(each), each.ct_ratio * each.pt_ratio, each.invert) for each in file.meters]
        self.meter = self.meters[0] if len(self.meters) == 1 else MeterSum(self.meters)
        self.storage = {
            spec.name: Storage(self._points(table), table.settings)
            for spec, table in zip(file.specs, file.storage, strict=True)
        }
        for storage, table in zip(self.storage.values(), file.storage, strict=True):
            storage.points.bms = self._points(table.bms) if table.bms else None

    @property
    def points(self) -> list[Points]:
        """Of every device, in the order of `SiteFile.all_devices`."""
        units = [storage.points for storage in self.storage.values()]
        first, *others = (meter.points for meter in self.meters)
        return [first, *units, *others, *(unit.bms for unit in units if unit.bms)]

    def close(self) -> None:
        for link in self._links.values():
            link.close()

    def _points(self, table: DeviceTable) -> Points:
        return Points(
            self._links[table.link], table.peer, table.profile.data, table.base_address, self._file.polled(table)
        )
