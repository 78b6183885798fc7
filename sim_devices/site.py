"""Both simulated devices over one plant, on any clock."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

from sim_devices.plant import Plant
from sim_devices.server import LOOPBACK, serve
from sim_devices.sunspec_devices import SimBattery, SimMeter


class ServedSite(NamedTuple):
    meter: SimMeter
    battery: SimBattery
    meter_port: int
    battery_port: int


@asynccontextmanager
async def serve_site(
    plant: Plant,
    clock: Callable[[], float],
    ports: tuple[int, int] = (0, 0),
    host: str = LOOPBACK,
    base_address: int = 40_000,
    meter_model: int = 203,
) -> AsyncIterator[ServedSite]:
    """`clock` gives the plant's time. Port 0 takes a free one."""

    def advance() -> float:
        plant.advance(clock())
        return plant.time_s

    meter, battery = SimMeter(plant, base_address, meter_model), SimBattery(plant, base_address)
    async with (
        serve(meter, advance, ports[0], host) as meter_port,
        serve(battery, advance, ports[1], host) as battery_port,
    ):
        yield ServedSite(meter, battery, meter_port, battery_port)
