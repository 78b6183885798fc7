"""The Modbus TCP server. pymodbus decodes and answers; its own server cannot tell who asks, or slow a client down."""

from __future__ import annotations

import asyncio
import struct
from contextlib import closing, suppress
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address
from typing import cast

from pymodbus.constants import ExcCodes
from pymodbus.datastore import ModbusServerContext
from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from edge_agent.config.northbound import ScadaTable
from edge_agent.errors import UserError
from edge_agent.northbound.agent_api import AgentApi, Busy
from edge_agent.northbound.listener import REQUESTS_PER_S, Listener, Pace
from edge_agent.northbound.refusals import Refusals
from edge_agent.northbound.registers import STATUS_COUNT, status_words
from edge_agent.northbound.remote_command import INTERFACE, RemoteCommand

COMMAND_ADDRESS = STATUS_COUNT
WRITABLE_COUNT = 3
MAX_PDU_BYTES = 253

_HEADER = struct.Struct(">HHHB")
_READS, _WRITES = (3, 4), (6, 16)


class ScadaServer:
    def __init__(self, table: ScadaTable, api: AgentApi, command: RemoteCommand) -> None:
        self.api = api
        self.command = command
        self.refusals = Refusals(INTERFACE, api.monotonic_s)
        self._writers = table.write_from
        self._decoder = DecodePDU(True)
        self._pace = Pace(REQUESTS_PER_S)

    async def serve(self, listener: Listener) -> None:
        await listener.serve(lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(1024), self._converse))

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # Python 3.11 logs a traceback for a client's task that ends as cancelled.
        with closing(writer), suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            if not (peer := writer.get_extra_info("peername")):
                return
            address = ip_address(peer[0])
            address = (isinstance(address, IPv6Address) and address.ipv4_mapped) or address
            registers = _Registers(self, str(address))
            while True:
                transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
                if protocol or not 1 <= length - 1 <= MAX_PDU_BYTES:
                    return
                request = await reader.readexactly(length - 1)
                await self._pace.turn()
                reply = await self._answer(request, registers, address in self._writers)
                pdu = bytes([reply.function_code]) + self._decoder.encode(reply)
                writer.write(_HEADER.pack(transaction, 0, len(pdu) + 1, unit) + pdu)
                await writer.drain()

    async def _answer(self, request: bytes, registers: _Registers, may_write: bool) -> ModbusPDU:
        function = request[0]
        if function in _WRITES and not may_write:
            self.refusals.note(registers.client, "it is not in [scada] write_from")
        if function not in (_READS + _WRITES if may_write else _READS):
            return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        try:
            pdu = self._decoder.decode(request)
        except ModbusIOException:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        return await pdu.datastore_update(cast(ModbusServerContext, registers), 0)


@dataclass
class _Registers:
    """One client's view, in the form of a pymodbus datastore."""

    server: ScadaServer
    client: str

    async def async_getValues(self, _unit: int, _function: int, address: int, count: int) -> list[int] | ExcCodes:
        status_cache = self.server.api.status_cache
        sample = status_cache.latest
        words = [
            *status_words(sample, status_cache.age_s(sample), status_cache.is_stale(sample)),
            *self.server.command.block,
        ]
        return words[address : address + count] if address + count <= len(words) else ExcCodes.ILLEGAL_ADDRESS

    async def async_setValues(self, _unit: int, _function: int, address: int, words: list[int]) -> ExcCodes | None:
        server, offset = self.server, address - COMMAND_ADDRESS
        if not 0 <= offset <= WRITABLE_COUNT - len(words):
            return ExcCodes.ILLEGAL_ADDRESS
        try:
            await server.api.on_control_loop(server.command.write(self.client, offset, words))
        except UserError as error:
            server.refusals.note(self.client, str(error))
            return ExcCodes.DEVICE_BUSY if isinstance(error, Busy) else ExcCodes.ILLEGAL_VALUE
        return None
