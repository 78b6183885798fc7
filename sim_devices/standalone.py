"""The simulator as a process of its own, on the real clock or a faster one."""

from __future__ import annotations

import asyncio
import signal
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from edge_agent.config.schema import SiteFile
from edge_agent.devices.endpoint import Endpoint
from edge_agent.errors import UserError
from edge_agent.toml_file import validated
from sim_devices.load import Load
from sim_devices.plant import Plant
from sim_devices.rig import Rig
from sim_devices.site import SimSite, relinked, wired

REPORT_EVERY_S = 10


class Settings(NamedTuple):
    speed: float
    soc_pct: float
    meter_lag_s: float
    meter_model: int


def plain_site(
    devices: Sequence[dict[str, Any]], base_address: int | None, host: str, ports: Sequence[int]
) -> SiteFile:
    """A meter and a battery, each on a port of its own. A BMS takes the port after the battery's."""
    meter, battery = wired([table | {"base_address": base_address} for table in devices], "tcp")
    tables = {
        "site": {"timezone": "UTC"},
        "meter": meter,
        "storage": [battery],
        "charge": [{"window": "00:00-24:00"}],
    }
    file = validated(tables, SiteFile, "sim", Path())
    # Two free ports are both 0, so the unused baud rate keeps them two links.
    ports = [*ports, ports[-1] and ports[-1] % 65_535 + 1]
    pairs = enumerate(zip(file.all_devices, ports, strict=False))
    return relinked(file, {table.link: Endpoint(host, port, baud=0 if port else n) for n, (table, port) in pairs})


async def run_standalone(file: SiteFile, load: Load, settings: Settings) -> None:
    """`load` is a day from midnight. It is played from the present local time."""
    now, started_s = datetime.now().astimezone(), time.monotonic()
    start_s = now.hour * 3600 + now.minute * 60 + now.second + now.microsecond / 1e6
    plant = Rig(meter_lag_s=settings.meter_lag_s, soc_pct=settings.soc_pct).plant(load, file.specs, start_s)

    def clock() -> float:
        return start_s + settings.speed * (time.monotonic() - started_s)

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with AsyncExitStack() as stack:
        try:
            served = await stack.enter_async_context(SimSite(file, plant, clock, settings.meter_model).served())
        except (OSError, UnicodeError) as error:
            raise UserError(f"{error}: stop what is using it, or choose another address, port or unit") from error
        names = ["meter", *(spec.name for spec in file.specs)]
        names += [table.profile.data.kind for table in file.all_devices[len(names) :]]
        for name, table in zip(names, served.all_devices, strict=True):
            print(f"{f'Simulated {name}:':<18} {table.link}, unit {table.peer.unit}, profile {table.profile.name}")
        print("Press Ctrl-C to stop.")
        while not stop.is_set():
            plant.advance(clock())
            print(_state_line(plant), flush=True)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), REPORT_EVERY_S)


def _state_line(plant: Plant) -> str:
    load_kw, _ = plant.load.at(plant.time_s)
    full = " and ".join(f"{unit.soc_pct:.1f}%" for unit in plant.units)
    return (
        f"{time.strftime('%H:%M:%S', time.gmtime(plant.time_s))}  load {load_kw:7.1f} kW  "
        f"storage {plant.storage_kw:7.1f} kW  grid {plant.grid.power_kw:7.1f} kW  {full} full"
    )
