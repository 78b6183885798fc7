"""One checked Modbus connection. No other module of the agent uses pymodbus's clients."""

from __future__ import annotations

import asyncio
import logging
import os
import termios
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Literal, NamedTuple

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from edge_agent.clock import Clock, RealClock
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import DeviceError, NoAnswer, Refused

RegisterTable = Literal["holding", "input"]

_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_NO_SUCH_UNIT = (10, 11)
_FAILURES = {4: "it reports a device failure", 6: "it is busy"}
_RESYNC_COUNTS = (2, 4, 1, 6)
FRAME_GAP_CHARACTERS = 4

# It logs every failed poll, some with a traceback. The agent reports each outage once instead.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Peer(NamedTuple):
    """One Modbus unit id on a link, and the timing that it needs."""

    unit: int
    timeout_s: float = 1.0
    spacing_s: float = 0.0
    settle_s: float = 0.0
    after_write_s: float = 0.0


class Link:
    """Connects when needed, and disconnects after any failure so that a dead socket is never reused.

    pymodbus's own retries resend writes and block for many seconds, so they are off.
    """

    def __init__(self, endpoint: Endpoint, clock: Clock | None = None) -> None:
        self.endpoint = endpoint
        self.connections = 0
        """How many times it has connected. A device may have restarted whenever this changes."""
        self.echoes = False
        """Whether the adapter repeats what is sent. Each read shows that, so it needs no setting."""
        self._clock = clock or RealClock()
        self._client: ModbusBaseClient | None = None
        self._lock = asyncio.Lock()
        self._connected_s = self._quiet_since_s = 0.0
        self._ready_s: dict[int, float] = {}
        self._sent: bytes | None = None
        self._reading = False
        self._unanswered_counts: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=len(_RESYNC_COUNTS) - 1))

    async def connect(self, peer: Peer) -> None:
        async with self._lock:
            await self._connected_client(peer)

    async def disconnect(self) -> None:
        """Closes it between requests, so that no other device on the link loses a reply."""
        async with self._lock:
            self.close()

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                client.close()

    async def read(self, peer: Peer, address: int, count: int, table: RegisterTable = "holding") -> list[int]:
        """By wire address."""
        await self._wait_for_last_write(peer)
        async with self._lock:
            unanswered = self._unanswered_counts[peer.unit]
            # RTU has no transaction id, so a late reply of the same length would pass for this one.
            # A unit answers in order: once a read of another length is answered, none is still to come.
            if count in unanswered:
                with suppress(Refused):
                    await self._read(peer, address, next(n for n in _RESYNC_COUNTS if n not in unanswered), table)
                unanswered.clear()
            return await self._read(peer, address, count, table)

    async def write(self, peer: Peer, address: int, words: list[int], function: Literal[6, 16] = 16) -> None:
        doing = f"writing register {address} of unit {peer.unit}"
        await self._wait_for_last_write(peer)
        async with self._lock:
            self._reading = False
            if function == 6 and len(words) == 1:
                reply = await self._ask(
                    peer, doing, 1, lambda c: c.write_register(address, words[0], device_id=peer.unit)
                )
                self._require((reply.address, list(reply.registers)) == (address, words), doing)
            else:
                reply = await self._ask(
                    peer, doing, len(words), lambda c: c.write_registers(address, words, device_id=peer.unit)
                )
                self._require((reply.address, reply.count) == (address, len(words)), doing)
        if peer.after_write_s:
            self._ready_s[peer.unit] = self._clock.monotonic_s() + peer.after_write_s

    async def _wait_for_last_write(self, peer: Peer) -> None:
        """Other devices may use the link meanwhile."""
        if peer.unit in self._ready_s and (wait_s := self._ready_s[peer.unit] - self._clock.monotonic_s()) > 0:
            await self._clock.pause(wait_s)

    async def _read(self, peer: Peer, address: int, count: int, table: RegisterTable) -> list[int]:
        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            read = client.read_input_registers if table == "input" else client.read_holding_registers
            return read(address, count=count, device_id=peer.unit)

        doing, self._reading = f"reading {table} register {address} of unit {peer.unit}", True
        try:
            reply = await self._ask(peer, doing, count, request)
            self._require(len(reply.registers) == count, doing)
        except NoAnswer:
            if self.endpoint.scheme != "tcp":
                self._unanswered_counts[peer.unit].append(count)
            raise
        self._unanswered_counts[peer.unit].clear()
        return list(reply.registers)

    def _require(self, matches: bool, doing: str) -> None:
        if not matches:
            self.close()
            raise NoAnswer(f"{self.endpoint} sent a reply that does not match when {doing}")

    async def _ask(
        self, peer: Peer, doing: str, words: int, request: Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]
    ) -> ModbusPDU:
        endpoint = self.endpoint
        client = await self._connected_client(peer)
        gap_s = max(peer.spacing_s, FRAME_GAP_CHARACTERS * endpoint.character_s)
        ready_s = max(self._quiet_since_s + gap_s, self._connected_s + peer.settle_s)
        if (wait_s := ready_s - self._clock.monotonic_s()) > 0:
            await self._clock.pause(wait_s)
        client.ctx.comm_params.timeout_connect = peer.timeout_s + (20 + 2 * words) * endpoint.character_s
        try:
            reply = await request(client)
        except (ModbusException, OSError) as error:
            self.close()
            fix = "the baud rate, the parity and the A and B wires" if endpoint.scheme != "tcp" else "other clients"
            raise NoAnswer(f"{endpoint} gave no answer when {doing}: check `unit`, then {fix}") from error
        finally:
            self._sent, self._quiet_since_s = None, self._clock.monotonic_s()
        if not reply.isError():
            return reply
        code = reply.exception_code
        if code in _REFUSALS:
            raise Refused(f"{endpoint} refused {doing} ({_REFUSALS[code]})")
        if code in _NO_SUCH_UNIT:
            raise NoAnswer(f"{endpoint} says that unit {peer.unit} is not there: check `unit`")
        raise DeviceError(f"{endpoint} failed {doing}: {_FAILURES.get(code, f'exception {code}')}")

    async def _connected_client(self, peer: Peer) -> ModbusBaseClient:
        if self._client and self._client.connected:
            return self._client
        self.close()
        self._client = client = self._new_client(peer)
        try:
            connected = await client.connect()
        except (termios.error, ValueError):  # A port that cannot take these settings.
            connected = False
        if not connected:
            self.close()
            raise DeviceError(f"cannot connect to {self.endpoint}: {_why_unreachable(self.endpoint)}")
        await asyncio.sleep(0)  # A serial transport finishes its own set-up on the next turn of the loop.
        self.connections, self._connected_s = self.connections + 1, self._clock.monotonic_s()
        return client

    def _new_client(self, peer: Peer) -> ModbusBaseClient:
        endpoint = self.endpoint
        client: ModbusBaseClient
        if endpoint.scheme == "rtu":
            client = AsyncModbusSerialClient(
                endpoint.host,
                baudrate=endpoint.baud,
                parity=endpoint.parity,
                stopbits=endpoint.stopbits,
                retries=0,
                reconnect_delay=0,
            )
        else:
            framer = FramerType.SOCKET if endpoint.scheme == "tcp" else FramerType.RTU
            client = AsyncModbusTcpClient(
                endpoint.host, port=endpoint.port, framer=framer, retries=0, reconnect_delay=0
            )
        client.ctx.comm_params.timeout_connect = peer.timeout_s
        self._filter_replies(client)
        return client

    def _filter_replies(self, client: ModbusBaseClient) -> None:
        """Strips an echo, and ends the wait at once on a closed connection or a malformed reply."""
        context, parse = client.ctx, client.ctx.callback_data

        def fail_request(connected: bool = False) -> None:
            if not connected and self._sent is not None and not context.response_future.done():
                context.response_future.set_exception(ConnectionResetError())

        def note_sent(sending: bool, data: bytes) -> bytes:
            self._sent = data if sending else self._sent
            return data

        def receive(data: bytes, addr: tuple[str, int] | None = None) -> int:
            sent, echoed = self._sent, 0
            # The reply to a function 6 write equals its echo, so only a read can tell them apart.
            if sent and self.endpoint.scheme != "tcp" and (self._reading or self.echoes):
                if len(data) < len(sent) and sent.startswith(data):
                    return 0
                echoed = len(sent) if data.startswith(sent) else 0
                self.echoes, self._sent = echoed > 0, b""
            try:
                return echoed + parse(data[echoed:], addr)
            except Exception:  # pymodbus would print a traceback, and then wait out the timeout.
                fail_request()
                return len(data)

        context.trace_connect, context.trace_packet = fail_request, note_sent
        context.callback_data = receive  # type: ignore[method-assign]


def _why_unreachable(endpoint: Endpoint) -> str:
    if endpoint.scheme != "rtu":
        return "check `link`, the cable and that it is on"
    if not os.access(endpoint.host, os.F_OK):
        return "there is no such port: plug the adapter in, and prefer its name under /dev/serial/by-id"
    if not os.access(endpoint.host, os.R_OK | os.W_OK):
        return "you may not use the port: join the dialout group, or for the service, add a DeviceAllow line"
    return "another program holds the port, or it is not a serial port that takes these settings"
