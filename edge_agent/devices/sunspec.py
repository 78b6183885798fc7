"""SunSpec discovery: finds the marker, then walks the chain of models by the device's own lengths."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.devices.errors import DeviceError, Refused, WrongDevice
from edge_agent.devices.link import Link, Peer

BASE_ADDRESSES = (40_000, 0, 50_000, 4096)
"""The standard's three, and then where an AcuRev 1310 has its marker."""
MARKER = [0x5375, 0x6E53]  # "SunS"
END_OF_CHAIN = (0xFFFF, 0)  # Some devices just run into zeros.
MAX_MODELS = 200


class Model(NamedTuple):
    address: int
    """Of its ID register."""
    size: int
    """In registers, ID and length included."""


class Chain(NamedTuple):
    base_address: int
    models: dict[int, Model]
    """In the device's order. Of a model that repeats, only the first is kept."""
    headers: tuple[int, ...]
    """The address of each ID that was read, the end marker's included."""
    last_header: tuple[int, list[int]]
    """The address and the two words of the last model's header, or of the marker if there is no model."""


async def discover(link: Link, peer: Peer, bases: Sequence[int] = BASE_ADDRESSES) -> Chain:
    base = await _find_marker(link, peer, bases)
    models: dict[int, Model] = {}
    address, headers, last_header = base + 2, [], (base, MARKER)
    for _ in range(MAX_MODELS):
        if (header := await _header(link, peer, address)) is None:
            break
        headers.append(address)
        model_id, length = header
        if model_id in END_OF_CHAIN:
            break
        models.setdefault(model_id, Model(address, 2 + length))
        last_header = (address, header)
        address += 2 + length
    return Chain(base, models, tuple(headers), last_header)


async def has_moved(link: Link, peer: Peer, chain: Chain) -> bool:
    """One read tells, since a change in the length of any model moves the last one."""
    address, words = chain.last_header
    return await _header(link, peer, address) != words


async def has_grown(link: Link, peer: Peer, chain: Chain) -> bool:
    """A device that was walked while it started up may have shown only its first models."""
    address, words = chain.last_header
    header = await _header(link, peer, address + 2 + (0 if words == MARKER else words[1]))
    return header is not None and header[0] not in END_OF_CHAIN


async def _header(link: Link, peer: Peer, address: int) -> list[int] | None:
    """None ends a chain that has no end marker, or one whose marker has no length after it."""
    try:
        return await link.read(peer, address, 2) if address <= 0xFFFE else None
    except Refused:
        return None


async def _find_marker(link: Link, peer: Peer, bases: Sequence[int]) -> int:
    silence: DeviceError | None = None
    for base in bases:
        await link.connect(peer)
        try:
            if await link.read(peer, base, 2) == MARKER:
                return base
        except Refused:
            continue
        except DeviceError as error:  # Some devices ignore a read of an address that they lack.
            silence = silence or error
    raise silence or WrongDevice(
        f"unit {peer.unit} at {link.endpoint} has no SunSpec marker at register {', '.join(map(str, bases))}: "
        "switch SunSpec on in the device, or check `unit` and `base_address`"
    )
