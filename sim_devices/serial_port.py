"""A pseudo-terminal that stands for an RS-485 adapter, wired to an RTU server on loopback."""

from __future__ import annotations

import asyncio
import os
import socket
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from sim_devices.server import LOOPBACK


@contextmanager
def serial_port(rtu_port: int) -> Iterator[str]:
    """Yields the terminal's path. A pseudo-terminal takes no parity, and ignores the baud rate."""
    loop = asyncio.get_running_loop()
    with ExitStack() as stack:
        bus = stack.enter_context(socket.create_connection((LOOPBACK, rtu_port)))
        bus.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Our copy of the far end stays open, so that a client may close and reopen it.
        near, far = os.openpty()
        tty.setraw(far)

        def copy(source: int, sink: int) -> None:
            with suppress(OSError):
                if data := os.read(source, 4096):
                    os.write(sink, data)
                else:
                    loop.remove_reader(source)

        for source, sink in ((near, bus.fileno()), (bus.fileno(), near)):
            os.set_blocking(source, False)
            loop.add_reader(source, copy, source, sink)
        for descriptor in (near, far):
            stack.callback(os.close, descriptor)
        for descriptor in (near, bus.fileno()):
            stack.callback(loop.remove_reader, descriptor)
        yield os.ttyname(far)
