"""A Modbus TCP device made of bare words and bytes. It shares no code with pymodbus or the simulator."""

import asyncio
import struct
from contextlib import asynccontextmanager
from pathlib import Path

from edge_agent.clock import SteppedClock
from edge_agent.devices.catalog import find_profile
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.link import Link, Peer
from edge_agent.devices.points import Points


def chain(base, *models):
    """Each model is (id, length, {offset: word}). Other words are zero."""
    words = [0x5375, 0x6E53]
    for model, length, points in models:
        words += [model, length] + [points.get(offset, 0) & 0xFFFF for offset in range(2, length + 2)]
    return dict(enumerate([*words, 0xFFFF, 0], start=base))


def spread(blocks):
    return {address: word & 0xFFFF for first, block in blocks.items() for address, word in enumerate(block, first)}


def released(name):
    """The path of a profile as the first release shipped it, in format 1."""
    return str(Path(__file__).parent / "format_1" / f"{name}.toml")


def points_of(link, profile, unit=1, timeout_s=5, base_address=None):
    return Points(link, Peer(unit, timeout_s), find_profile(profile).data, base_address)


class RawDevice:
    """`words` are its holding registers, `inputs` its input registers, and `system` those of unit 100."""

    def __init__(self, words, inputs=None, system=None):
        self.words = words
        self.inputs = inputs or {}
        self.system = system
        self.functions = []
        self.writes = []
        self.reads = []
        self.ignored = set()
        self.read_only = set()
        self.tamper = lambda request, reply: reply
        self._writers = []

    def hang_up(self):
        for writer in self._writers:
            writer.transport.abort()

    def _reply(self, unit, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        words = self.inputs if function == 4 else self.system if unit == 100 and self.system else self.words
        span = range(address, address + (1 if function == 6 else count))
        if any(register not in words for register in span):
            return bytes([function | 0x80, 2])
        if function in (3, 4):
            self.reads.append(span)
            return struct.pack(f">BB{count}H", function, 2 * count, *(words[register] for register in span))
        if address in self.read_only:
            return bytes([function | 0x80, 3])
        values = (count,) if function == 6 else struct.unpack(f">{count}H", request[6:])
        self.writes.append((address, *values))
        self.functions.append(function)
        if address not in self.ignored:
            words.update(zip(span, values, strict=True))
        return request[:5]

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        try:
            while True:
                transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                request = await reader.readexactly(length - 1)
                if (reply := self.tamper(request, self._reply(unit, request))) is not None:
                    writer.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
        except (asyncio.IncompleteReadError, OSError):
            writer.close()

    @asynccontextmanager
    async def link(self):
        server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        link = Link(Endpoint("127.0.0.1", server.sockets[0].getsockname()[1]), SteppedClock(0))
        try:
            yield link
        finally:
            link.close()
            server.close()
            self.hang_up()
            await asyncio.sleep(0)
