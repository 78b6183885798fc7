import asyncio
import math
import struct
from typing import get_args

from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.devices import codec
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.link import Peer
from sim_devices.idle_time import run_on_idle_time
from tests.devices.raw_device import RawDevice

KINDS = st.sampled_from(get_args(codec.PointType))
ORDERS = st.sampled_from(get_args(codec.WordOrder))
WORDS = st.lists(st.integers(0, 0xFFFF), min_size=4, max_size=4)


@given(KINDS, ORDERS, WORDS)
def test_any_words_decode_and_encode_back(kind, order, words):
    words = words[: codec.size(kind)]
    value = codec.decode(kind, words, order)
    assert math.isnan(value) or codec.encode(kind, value, order) == words


@given(KINDS.filter(lambda kind: "int" in kind), ORDERS, st.floats())
def test_a_setpoint_is_refused_or_encoded_no_larger_than_it_was(kind, order, value):
    least, most = codec.limits(kind)
    try:
        words = codec.encode(kind, value, order)
    except ValueError:
        assert not least <= value <= most
    else:
        assert abs(value) - 1 <= abs(codec.decode(kind, words, order)) <= abs(value) + 1e-6


NEARLY_RIGHT = st.builds(
    lambda head, body: bytes(head) + body,
    st.sampled_from([[3], [3, 4], [16], [0x83], [16, 0, 0]]),
    st.binary(max_size=6),
)


@settings(max_examples=150)
@given(st.binary(min_size=1, max_size=12) | NEARLY_RIGHT, st.booleans())
def test_any_reply_is_the_right_one_or_an_error(reply, writing):
    async def exchange():
        device = RawDevice({0: 1, 1: 2})
        device.tamper = lambda request, good: reply
        unhandled = []
        asyncio.get_running_loop().set_exception_handler(lambda _, context: unhandled.append(context))
        async with device.link() as link:
            peer = Peer(1, timeout_s=0.02)
            try:
                words = await (link.write(peer, 0, [1, 2]) if writing else link.read(peer, 0, 2))
            except DeviceError:
                pass
            else:
                assert reply.startswith(
                    b"\x10\x00\x00\x00\x02" if writing else b"\x03\x04" + struct.pack(">2H", *words)
                )
        assert unhandled == []

    run_on_idle_time(exchange())
