"""Serves a simulated device over Modbus TCP."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Protocol, cast

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sim_devices.sunspec_layout import Image

LOOPBACK = "127.0.0.1"
_REGISTER_FUNCTIONS = (3, 4, 6, 16)


class Device(Protocol):
    image: Image
    writable: frozenset[int]

    def refresh(self) -> None:
        """Bring the image up to the plant's time."""

    def written(self, addresses: range) -> None:
        """Act on registers that a client has just changed."""


@asynccontextmanager
async def serve(
    device: Device, advance: Callable[[], float], port: int = 0, host: str = LOOPBACK, unit: int = 1
) -> AsyncIterator[int]:
    """Yields the port. `advance` brings the plant up to the present, and returns that time.

    Raises OSError if the address cannot be listened on.
    """
    image = device.image
    refreshed_at_s: float | None = None

    async def action(
        function: int,
        start: int,
        address: int,
        count: int,
        live: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        nonlocal refreshed_at_s
        if function not in _REGISTER_FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        if (now_s := advance()) != refreshed_at_s:
            device.refresh()
            refreshed_at_s = now_s
        addresses, first = range(address, address + count), address - image.base_address
        if values is None:
            live[address - start : address - start + count] = image.words[first : first + count]
        elif device.writable.issuperset(addresses):
            image.words[first : first + count] = values
            device.written(addresses)
            refreshed_at_s = None
        else:
            return ExcCodes.ILLEGAL_ADDRESS
        return None

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    registers = SimData(image.base_address, values=list(image.words), datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(unit, simdata=[registers], action=action), address=(host, port))
    try:
        await server.serve_forever(background=True)
    except RuntimeError as error:
        raise OSError(f"cannot listen on {host}:{port}") from error
    try:
        yield cast(asyncio.Server, server.transport).sockets[0].getsockname()[1]
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
