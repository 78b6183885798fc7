"""Accepts TCP clients, and bounds what they can take: their number, and the rate at which they are served."""

from __future__ import annotations

import asyncio
import errno
import socket
import ssl
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from edge_agent.config.northbound import Address
from edge_agent.errors import UserError

MAX_CONNECTIONS = 64
REQUESTS_PER_S = 200
ACCEPTS_PER_S = 100
HANDSHAKE_S = 10.0

_FIXES = {
    errno.EADDRINUSE: "stop the program that has that port, or choose another",
    errno.EADDRNOTAVAIL: "give one of this computer's own addresses",
    errno.EACCES: "choose a port above 1023, or grant CAP_NET_BIND_SERVICE",
}


class Pace:
    """Lets callers through in turn, no faster than `per_s`."""

    def __init__(self, per_s: float) -> None:
        self._gap_s = 1 / per_s
        self._last_s = 0.0

    async def turn(self) -> None:
        now_s = asyncio.get_running_loop().time()
        self._last_s = max(self._last_s + self._gap_s, now_s)
        await asyncio.sleep(self._last_s - now_s)


class Listener:
    """`key` is where the user gave the address."""

    def __init__(self, key: str, address: Address) -> None:
        self._socket = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.bind(address)
            self._socket.listen()
        except OSError as error:
            self._socket.close()
            fix = _FIXES.get(error.errno or 0, "choose another address")
            raise UserError(f"{key}: cannot listen on {address} ({error.strerror}): {fix}") from error
        self._socket.setblocking(False)
        self.address = Address(address.host, self._socket.getsockname()[1])
        self._clients: dict[socket.socket, str] = {}

    def close(self) -> None:
        self._socket.close()

    async def serve(self, new_protocol: Callable[[], asyncio.BaseProtocol], tls: ssl.SSLContext | None = None) -> None:
        """Until it is cancelled."""
        loop, pace = asyncio.get_running_loop(), Pace(ACCEPTS_PER_S)

        async def greet(client: socket.socket) -> None:
            with suppress(OSError):
                timeout_s = HANDSHAKE_S if tls else None
                await loop.connect_accepted_socket(new_protocol, client, ssl=tls, ssl_handshake_timeout=timeout_s)

        try:
            async with asyncio.TaskGroup() as greetings:
                while True:
                    await pace.turn()
                    with suppress(OSError):  # The client left first, or no descriptor is free just now.
                        client, (host, *_) = await loop.sock_accept(self._socket)
                        self._admit(client, host)
                        greetings.create_task(greet(client))
        finally:
            for client in self._clients:
                _hang_up(client)

    def _admit(self, client: socket.socket, host: str) -> None:
        """When full, the host with the most connections loses its oldest, so that it cannot lock others out."""
        self._clients = {each: its for each, its in self._clients.items() if each.fileno() >= 0} | {client: host}
        if len(self._clients) > MAX_CONNECTIONS:
            [(greediest, _)] = Counter(self._clients.values()).most_common(1)
            oldest = next(each for each, its in self._clients.items() if its == greediest)
            del self._clients[oldest]
            _hang_up(oldest)


def _hang_up(client: socket.socket) -> None:
    """Its transport sees the end, and closes it."""
    with suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)
