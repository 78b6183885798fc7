"""The devices that a site file describes, ready to talk to."""

from __future__ import annotations

from collections.abc import Callable

from edge_agent.config.devices import DeviceTable
from edge_agent.config.schema import SiteFile
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.link import Link
from edge_agent.devices.meter import Meter
from edge_agent.devices.points import Points
from edge_agent.devices.storage import Storage


class Equipment:
    """Devices on one endpoint or bus share one connection, since many take only one client."""

    def __init__(self, file: SiteFile, new_link: Callable[[Endpoint], Link] = Link) -> None:
        self._links = {endpoint: new_link(endpoint) for endpoint in {device.link for device in file.devices}}
        meter = file.meter
        self.meter = Meter(self._points(meter), meter.ct_ratio * meter.pt_ratio, meter.invert)
        self.storage = {
            spec.name: Storage(self._points(table), table.terms)
            for spec, table in zip(file.specs, file.storage, strict=True)
        }

    def close(self) -> None:
        for link in self._links.values():
            link.close()

    def _points(self, table: DeviceTable) -> Points:
        return Points(self._links[table.link], table.peer, table.profile.data, table.base_address)
