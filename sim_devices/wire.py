"""The cable, gateway or adapter between a client and a simulated device, and the ways in which it fails."""

from __future__ import annotations

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress

from sim_devices.server import LOOPBACK

_MBAP_BYTES = 7
_GATEWAY_TARGET_FAILED = 11


class Wire:
    def __init__(self, clock: Callable[[], float], rtu: bool) -> None:
        self.silent = False
        self.unplugged = False
        self.echoes = False
        self.one_client = False
        self.short_replies = False
        self.absent_units: set[int] = set()
        """A gateway keeps the connection, and answers for each of these with exception 11."""
        self.late_units: set[int] = set()
        """The next reply of each arrives only after the request that follows it."""
        self.settle_s = 0.0
        self.spacing_s = 0.0
        self.most_clients = 0
        self._clock = clock
        self._rtu = rtu
        self._clients: list[asyncio.StreamWriter] = []
        self._dead: list[asyncio.StreamWriter] = []
        self._stale: list[asyncio.StreamWriter] = []
        self._late: dict[int, bytes] = {}
        self._asked_s = -math.inf

    def unplug(self) -> None:
        """The sockets that were open never answer again, even once it is plugged back in."""
        self.unplugged, self._dead = True, list(self._clients)

    def go_stale(self) -> None:
        """The connections that are open repeat their last reply to each read from now on. New ones work."""
        self._stale = list(self._clients)

    @asynccontextmanager
    async def in_front_of(self, device_port: int) -> AsyncIterator[int]:
        tasks: set[asyncio.Task[None]] = set()

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            tasks.add(task := asyncio.create_task(self._carry(reader, writer, device_port)))
            task.add_done_callback(tasks.discard)

        with closing(await asyncio.start_server(accept, LOOPBACK, 0)) as server:
            try:
                yield server.sockets[0].getsockname()[1]
            finally:
                for task in list(tasks):
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, device_port: int) -> None:
        with closing(writer), suppress(OSError):
            from_device, to_device = await asyncio.open_connection(LOOPBACK, device_port)
            with closing(to_device):
                if self.unplugged or (self.one_client and self._clients):
                    return
                self._clients.append(writer)
                self.most_clients = max(self.most_clients, len(self._clients))
                try:
                    await self._relay(reader, writer, from_device, to_device)
                finally:
                    self._clients.remove(writer)

    async def _relay(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        from_device: asyncio.StreamReader,
        to_device: asyncio.StreamWriter,
    ) -> None:
        connected_s, owed = -math.inf, defaultdict[int, deque[bytes]](deque)
        answered: dict[bytes, bytes] = {}
        if self.settle_s:
            connected_s = self._clock()
        while request := await reader.read(512):
            now_s, before_s, self._asked_s = self._clock(), self._asked_s, self._clock()
            if self.echoes:
                writer.write(request)
            too_soon = now_s - connected_s < self.settle_s - 0.01 or now_s - before_s < self.spacing_s - 0.01
            if self.silent or too_soon or writer in self._dead:
                continue
            unit = request[0 if self._rtu else _MBAP_BYTES - 1]
            if unit in self.absent_units:
                writer.write(b"" if self._rtu else _exception(request, _GATEWAY_TARGET_FAILED))
                continue
            transaction = request[: 0 if self._rtu else 2]
            question = request[len(transaction) :]
            if writer in self._stale and question in answered:
                writer.write(transaction + answered[question])
                continue
            to_device.write(request)
            try:
                async with asyncio.timeout(1):
                    reply = await from_device.read(512)
            except TimeoutError:  # No such unit on the bus.
                continue
            if self.short_replies and not self._rtu and reply[_MBAP_BYTES] in (3, 4):
                size = reply[_MBAP_BYTES + 1] - 2
                reply = reply[:4] + (size + 3).to_bytes(2) + reply[6:8] + bytes([size]) + reply[11:]
            if request[1 if self._rtu else _MBAP_BYTES] in (3, 4):
                answered[question] = reply[len(transaction) :]
            if unit in self.late_units:
                self.late_units.remove(unit)
                self._late[unit] = reply
                continue
            replies = owed[unit]
            replies += filter(None, [self._late.pop(unit, None), reply])
            writer.write(replies.popleft())
            while replies and not self._rtu:  # A TCP client can skip a stale reply, and go on waiting.
                writer.write(replies.popleft())


def _exception(request: bytes, code: int) -> bytes:
    """The Modbus TCP reply that turns a request down."""
    unit, function = request[_MBAP_BYTES - 1 : _MBAP_BYTES + 1]
    return request[:4] + (3).to_bytes(2) + bytes([unit, function | 0x80, code])
