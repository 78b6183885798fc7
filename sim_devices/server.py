"""Serves simulated devices over TCP, framed as Modbus TCP or as RTU."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import cast

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sim_devices.device import Device

LOOPBACK = "127.0.0.1"
_TABLES = {3: "holding", 4: "input", 6: "holding", 16: "holding"}


@asynccontextmanager
async def serve(
    devices: Sequence[Device],
    refresh: Callable[[Device], None],
    port: int = 0,
    host: str = LOOPBACK,
    rtu: bool = False,
) -> AsyncIterator[int]:
    """Yields the port. `refresh` brings a device up to the present.

    Raises OSError if the address cannot be listened on.
    """
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    server = ModbusTcpServer(
        [_as_sim_device(device, unit, refresh) for device in devices for unit in device.units],
        address=(host, port),
        framer=FramerType.RTU if rtu else FramerType.SOCKET,
        ignore_missing_devices=rtu,  # On a bus, nobody answers for a unit that is not there.
    )
    try:
        await server.serve_forever(background=True)
    except RuntimeError as error:
        raise OSError(f"cannot listen on {host}:{port}") from error
    try:
        yield cast(asyncio.Server, server.transport).sockets[0].getsockname()[1]
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


def _as_sim_device(device: Device, unit: int, refresh: Callable[[Device], None]) -> SimDevice:
    async def action(
        function: int,
        start: int,
        address: int,
        count: int,
        live: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function not in _TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        refresh(device)
        if values is not None:
            return None if device.write(unit, address, list(values)) else ExcCodes.ILLEGAL_ADDRESS
        if function == 6:  # pymodbus reads a single register back for its reply.
            return None
        if (words := device.read(unit, _TABLES[function], range(address, address + count))) is None:
            return ExcCodes.ILLEGAL_ADDRESS
        live[address - start : address - start + count] = words
        return None

    return SimDevice(unit, simdata=[SimData(0, count=0xFFFF, datatype=DataType.REGISTERS)], action=action)
