"""RTU on a pseudo-terminal, against frames built here by hand."""

import asyncio
import os
import struct
import tty
from contextlib import closing, contextmanager

import pytest

from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import DeviceError, NoAnswer
from edge_agent.devices.link import Link, Peer

PEER = Peer(7, timeout_s=0.3)


def framed(body):
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return body + crc.to_bytes(2, "little")


def answer(request):
    """Each register holds its own address."""
    unit, function, address, count = struct.unpack(">BBHH", request[:6])
    if function != 3:
        return framed(request[:6])
    return framed(struct.pack(f">BBB{count}H", unit, 3, 2 * count, *range(address, address + count)))


@contextmanager
def adapter(path, respond):
    near, far = os.openpty()
    tty.setraw(far)
    path.symlink_to(os.ttyname(far))
    asyncio.get_running_loop().add_reader(near, lambda: os.write(near, respond(os.read(near, 256))))
    try:
        yield
    finally:
        asyncio.get_running_loop().remove_reader(near)
        os.close(near)
        os.close(far)
        path.unlink()


def link_to(path, settings=""):
    return closing(Link(Endpoint.parse(f"rtu://{path}?baud=115200{settings}")))


async def test_a_late_reply_never_passes_for_the_next_one(tmp_path):
    requests = []

    def one_behind(request):
        requests.append(request)
        return b"" if len(requests) == 1 else answer(requests[0] if len(requests) == 2 else request)

    with adapter(tmp_path / "port", one_behind), link_to(tmp_path / "port") as link:
        for address in (10, 20):
            with pytest.raises(NoAnswer):
                await link.read(PEER, address, 2)
        assert await link.read(PEER, 30, 2) == [30, 31]


async def test_an_echo_is_removed_and_never_confirms_a_write(tmp_path):
    alive = [True]
    with (
        adapter(tmp_path / "port", lambda request: request + answer(request) * alive[0]),
        link_to(tmp_path / "port") as link,
    ):
        assert (await link.read(PEER, 10, 2), link.echoes) == ([10, 11], True)
        await link.write(PEER, 10, [5], function=6)
        alive[0] = False
        with pytest.raises(NoAnswer):
            await link.write(PEER, 10, [5], function=6)


async def test_an_unplugged_adapter_is_named_and_used_again_when_it_returns(tmp_path):
    with link_to(tmp_path / "port") as link:
        with adapter(tmp_path / "port", answer):
            await link.read(PEER, 10, 1)
        with pytest.raises(DeviceError):
            await link.read(PEER, 10, 1)
        with pytest.raises(DeviceError, match="no such port: plug the adapter in"):
            await link.read(PEER, 10, 1)
        with adapter(tmp_path / "port", answer):
            assert await link.read(PEER, 10, 1) == [10]


async def test_a_port_that_is_held_or_is_no_port_gives_an_error(tmp_path):
    (tmp_path / "file").touch()
    with adapter(tmp_path / "port", answer), link_to(tmp_path / "port") as first:
        await first.read(PEER, 10, 1)
        for name in ("port", "file"):
            with link_to(tmp_path / name) as link, pytest.raises(DeviceError, match="another program holds the port"):
                await link.read(PEER, 10, 1)
