"""One connection to an MQTT broker, for asyncio. It never redials and keeps no message once it has ended."""

from __future__ import annotations

import asyncio
import socket
import ssl
import threading
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.config.northbound import BrokerTable, BrokerUrl
from edge_agent.errors import UserError
from edge_agent.northbound.credentials import client_tls, load_certificate, read_secret

TOPICS_VERSION = "v1"
KEEPALIVE_S = 30
CONNECT_S = 10.0
ACK_S = 60.0
IN_FLIGHT = 20
"""Unacknowledged messages, unless the broker allows fewer."""

_WRONG_VERSION = "Unsupported protocol version"
_FIXES = {
    "Not authorized": "check the username, the password and the broker's access list",
    "Bad user name or password": "check both",
    _WRONG_VERSION: "use a broker that speaks MQTT 5 or 3.1.1",
    "Client identifier not valid": "use a name that the broker accepts as a client id",
    "Session taken over": "give each site a name of its own",
}


class BrokerError(UserError):
    pass


class Refused(BrokerError):
    """The broker is there, and said no."""


class _WrongVersion(Refused):
    pass


@dataclass(frozen=True)
class Broker:
    url: BrokerUrl
    root: str
    """The topics' common start."""
    username: str = ""
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def load(cls, table: BrokerTable, named: Callable[[str], str] = "[mqtt] {}".format) -> Broker:
        """`named` gives a key as the user wrote it."""
        tls = client_tls(named("ca_file"), table.ca_file) if table.broker.tls else None
        if tls and table.cert_file:
            load_certificate(named("cert_file"), tls, table.cert_file, table.key_file)
        password = read_secret(named("password_file"), table.password_file) if table.password_file else None
        return cls(table.broker, f"{table.prefix}/{TOPICS_VERSION}", table.username, password, tls)

    @asynccontextmanager
    async def connected(self, client_id: str = "", will: tuple[str, str] | None = None) -> AsyncIterator[Session]:
        """`will` is a topic, and what the broker retains there if the connection is lost."""
        session = Session(self, client_id, will, MQTTv5)
        try:
            try:
                await session.open()
            except _WrongVersion:
                session.close()
                session = Session(self, client_id, will, MQTTv311)
                await session.open()
            yield session
        finally:
            session.close()


class Session:
    """paho calls back on its own thread, and each call is passed to the event loop."""

    def __init__(
        self, broker: Broker, client_id: str, will: tuple[str, str] | None, version: MQTTProtocolVersion
    ) -> None:
        self._url = broker.url
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[BrokerError] = self._loop.create_future()
        self._accepted: asyncio.Future[list[ReasonCode]] = self._loop.create_future()
        self._acks: dict[int | None, asyncio.Future[list[ReasonCode]]] = {}
        self._closed = False
        self._version = version
        self._in_flight = IN_FLIGHT
        self._turn = asyncio.Lock()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
        )
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.on_connect = lambda _c, _u, _flags, reason, properties: self._soon(self._answered, reason, properties)
        client.on_publish = lambda _c, _u, mid, reason, _p: self._soon(self._acknowledged, mid, [reason])
        client.on_subscribe = lambda _c, _u, mid, reasons, _p: self._soon(self._acknowledged, mid, reasons)
        client.on_disconnect = lambda _c, _u, _flags, reason, _p: self._soon(self._disconnected, reason)

    async def open(self) -> None:
        threading.Thread(target=self._dial, args=[self._client], name="mqtt-dial", daemon=True).start()
        await self._wait("the connection", [self._accepted], CONNECT_S)

    def close(self, with_will: bool = False) -> None:
        if self._closed:
            return
        self._closed = True
        if with_will and self._version == MQTTv311:  # There, any goodbye cancels the will.
            with suppress(OSError):
                if isinstance(line := self._client.socket(), socket.socket):
                    socket.socket.shutdown(line, socket.SHUT_RDWR)
        else:
            self._client.disconnect(ReasonCode(14, identifier=4) if with_will else None)
        del self._client  # It closes its last sockets only when freed, which a cycle could put off for hours.

    def check(self) -> None:
        if self._ended.done():
            raise self._ended.result()

    async def publish(self, topic: str, payloads: Sequence[str], retain: bool = False) -> None:
        """Returns when the broker has acknowledged them all."""
        acks = []
        for payload in payloads:
            async with self._turn:  # For each message, so that a status does not wait behind a whole page.
                while len(self._acks) >= self._in_flight:
                    await self._answer(next(iter(self._acks.values())), ACK_S)
                self.check()
                acks.append(self._expect(self._client.publish(topic, payload, 1, retain).mid))
        await self._wait(f"a message on {topic}", acks, ACK_S)

    async def subscribe(self, topics: Sequence[str], receive: Callable[[MQTTMessage], None]) -> None:
        """At QoS 0, with which a broker sends far more before its queue overflows."""
        self._client.on_message = lambda _c, _u, message: self._soon(receive, message)
        _, mid = self._client.subscribe([(topic, 0) for topic in topics])
        await self._wait(f"a subscription to {topics[0]}", [self._expect(mid)], CONNECT_S)

    def _answered(self, reason: ReasonCode, properties: Properties | None) -> None:
        self._in_flight = min(IN_FLIGHT, getattr(properties, "ReceiveMaximum", IN_FLIGHT))
        self._accepted.set_result([reason])

    def _expect(self, mid: int | None) -> asyncio.Future[list[ReasonCode]]:
        return self._acks.setdefault(mid, self._loop.create_future())

    def _acknowledged(self, mid: int, reasons: list[ReasonCode]) -> None:
        if ack := self._acks.pop(mid, None):
            ack.set_result(reasons)

    async def _wait(self, what: str, acks: list[asyncio.Future[list[ReasonCode]]], timeout_s: float) -> None:
        for ack in acks:
            if reason := next((str(each) for each in await self._answer(ack, timeout_s) if each.is_failure), None):
                refusal = _WrongVersion if reason == _WRONG_VERSION else Refused
                raise refusal(f"{self._url} refused {what} ({reason}): {_FIXES.get(reason, 'see its log')}")

    async def _answer(self, ack: asyncio.Future[list[ReasonCode]], timeout_s: float) -> list[ReasonCode]:
        either: list[asyncio.Future[Any]] = [ack, self._ended]
        await asyncio.wait(either, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        if not ack.done():
            self.check()
            raise BrokerError(f"{self._url} did not answer in {timeout_s:g} s: check the address and the network")
        return ack.result()

    def _dial(self, client: Client) -> None:
        """On a thread that nothing waits for, since a name's look-up cannot be cancelled."""
        try:
            client.connect(*self._url.address, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            fix = "give its authority's certificate as the CA file, and the host name that is on its own"
            self._soon(self._end, f"cannot trust {self._url} ({error.verify_message}): {fix}")
        except OSError as error:
            fix = "check the address, that the broker is running, and whether that port uses TLS"
            self._soon(self._end, f"cannot connect to {self._url} ({error.strerror or error}): {fix}")
        else:
            client.loop_start()
            if self._closed:
                client.disconnect()

    def _disconnected(self, reason: ReasonCode) -> None:
        fix = "see its log" if self._accepted.done() else "check whether that port needs TLS or a client certificate"
        self._end(f"the connection to {self._url} ended ({reason}): {_FIXES.get(str(reason), fix)}")

    def _end(self, message: str) -> None:
        if not self._ended.done():
            self._ended.set_result(BrokerError(message))

    def _soon(self, call: Callable[..., object], *arguments: object) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(call, *arguments)
