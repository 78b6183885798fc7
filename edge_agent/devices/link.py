"""One checked Modbus connection. No other module of the agent touches pymodbus."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import DeviceError, Refused

MAX_READ_REGISTERS = 125

_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_FAILURES = {
    4: "it reports a device failure",
    6: "it is busy",
    10: "no such unit is behind this address: check `unit`",
    11: "that unit does not answer: check `unit`",
}

# It logs every failed poll, some with a traceback. The agent reports each outage once instead.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Link:
    """Dials when needed, and hangs up after any failure so that a late reply cannot be mistaken.

    pymodbus's own retries resend writes and block for many seconds, so they are off.
    """

    def __init__(self, endpoint: Endpoint, timeout_s: float = 1.0) -> None:
        self.endpoint = endpoint
        self.connections = 0
        """How many times it has connected. A device may have restarted whenever this changes."""
        self._timeout_s = timeout_s
        self._client: AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()

    async def connect(self) -> None:
        async with self._turn:
            await self._connected_client()

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def read(self, unit: int, address: int, count: int) -> list[int]:
        """Holding registers, by wire address."""
        reply = await self._ask(
            f"reading register {address} of unit {unit}",
            lambda client: client.read_holding_registers(address, count=count, device_id=unit),
            lambda reply: len(reply.registers) == count,
        )
        return list(reply.registers)

    async def write(self, unit: int, address: int, words: list[int]) -> None:
        await self._ask(
            f"writing register {address} of unit {unit}",
            lambda client: client.write_registers(address, words, device_id=unit),
            lambda reply: (reply.address, reply.count) == (address, len(words)),
        )

    async def _connected_client(self) -> AsyncModbusTcpClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        self._client = client = AsyncModbusTcpClient(
            self.endpoint.host, port=self.endpoint.port, timeout=self._timeout_s, retries=0, reconnect_delay=0
        )
        if not await client.connect():
            self.close()
            raise DeviceError(f"cannot connect to {self.endpoint}: check `link`, the cable and that it is on")
        self.connections += 1
        return client

    async def _ask(
        self,
        doing: str,
        request: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]],
        matches: Callable[[ModbusPDU], bool],
    ) -> ModbusPDU:
        async with self._turn:
            client = await self._connected_client()
            try:
                reply = await request(client)
            except (ModbusException, OSError) as error:
                self.close()
                raise DeviceError(
                    f"{self.endpoint} gave no answer within {self._timeout_s:g} s when {doing}: "
                    "check `unit`, and that no other client holds its connection"
                ) from error
            if reply.isError():
                code = reply.exception_code
                if code in _REFUSALS:
                    raise Refused(f"{self.endpoint} refused {doing} ({_REFUSALS[code]})")
                raise DeviceError(
                    f"{self.endpoint} failed {doing}: {_FAILURES.get(code, f'exception {code}')}"
                )
            if not matches(reply):
                self.close()
                raise DeviceError(f"{self.endpoint} sent a reply that does not match when {doing}")
            return reply
