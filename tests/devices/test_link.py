import pytest

from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import DeviceError, Refused
from edge_agent.devices.link import Link, Peer
from tests.devices.raw_device import RawDevice

PEER = Peer(1, timeout_s=0.5)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        pytest.param(None, "no answer", id="silence"),
        pytest.param(b"\x03\x02\x00\x07", "does not match", id="too-few-registers"),
        pytest.param(b"\x04\x04\x00\x07\x00\x08", "no answer|does not match", id="wrong-function"),
        pytest.param(b"\x03\x04\x00", "no answer|does not match", id="truncated"),
        pytest.param(b"\x83\x0b", "check `unit`", id="unknown-unit"),
    ],
)
async def test_a_bad_reply_is_an_error_and_the_next_read_is_right(reply, message):
    device = RawDevice({0: 1, 1: 2})
    async with device.link() as link:
        device.tamper = lambda request, good: reply
        with pytest.raises(DeviceError, match=message):
            await link.read(PEER, 0, 2)
        device.tamper = lambda request, good: good
        assert await link.read(PEER, 0, 2) == [1, 2]


async def test_a_write_acknowledged_for_another_register_is_an_error_and_is_not_resent():
    device = RawDevice({0: 1})
    device.tamper = lambda request, good: b"\x10\x00\x09\x00\x01"
    async with device.link() as link:
        with pytest.raises(DeviceError, match="does not match"):
            await link.write(PEER, 0, [5])
    assert device.writes == [(0, 5)]


async def test_a_missing_register_is_a_refusal_and_keeps_the_connection():
    async with RawDevice({0: 1}).link() as link:
        with pytest.raises(Refused, match="illegal address"):
            await link.read(PEER, 9, 1)
        assert (await link.read(PEER, 0, 1), link.connections) == ([1], 1)


async def test_a_closed_port_names_the_link():
    async with RawDevice({}).link() as link:
        endpoint = link.endpoint
    with pytest.raises(DeviceError, match=f"cannot connect to tcp://127.0.0.1:{endpoint.port}"):
        await Link(endpoint).read(PEER, 0, 1)


@pytest.mark.parametrize(
    ("text", "endpoint"),
    [("tcp://localhost", Endpoint("localhost", 502)), ("tcp://[::1]:1502/", Endpoint("::1", 1502))],
)
def test_links_parse(text, endpoint):
    assert Endpoint.parse(text) == endpoint
