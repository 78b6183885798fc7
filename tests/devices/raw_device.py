"""A Modbus TCP device made of bare words and bytes. It shares no code with pymodbus or the simulator."""

import asyncio
import struct
from contextlib import asynccontextmanager

from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.link import Link


def chain(base, *models):
    """Each model is (id, length, {offset: word}). Other words are zero."""
    words = [0x5375, 0x6E53]
    for model, length, points in models:
        words += [model, length] + [points.get(offset, 0) & 0xFFFF for offset in range(2, length + 2)]
    return dict(enumerate([*words, 0xFFFF, 0], start=base))


class RawDevice:
    def __init__(self, words):
        self.words = words
        self.writes = []
        self.reads = []
        self.ignored = set()
        self.tamper = lambda request, reply: reply
        self._writers = []

    def hang_up(self):
        for writer in self._writers:
            writer.transport.abort()

    def _reply(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        span = range(address, address + count)
        if any(register not in self.words for register in span):
            return bytes([function | 0x80, 2])
        if function == 3:
            self.reads.append(span)
            return struct.pack(f">BB{count}H", 3, 2 * count, *(self.words[register] for register in span))
        values = struct.unpack(f">{count}H", request[6:])
        self.writes.append((address, *values))
        if address not in self.ignored:
            self.words.update(zip(span, values, strict=True))
        return request[:5]

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        try:
            while True:
                transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                request = await reader.readexactly(length - 1)
                if (reply := self.tamper(request, self._reply(request))) is not None:
                    writer.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
        except (asyncio.IncompleteReadError, OSError):
            writer.close()

    @asynccontextmanager
    async def link(self, timeout_s=5):
        server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        link = Link(Endpoint("127.0.0.1", server.sockets[0].getsockname()[1]), timeout_s)
        try:
            yield link
        finally:
            link.close()
            server.close()
            self.hang_up()
            await asyncio.sleep(0)
