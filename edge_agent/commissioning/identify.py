"""Finds the profiles that fit the device on one link, by reading what each of them would."""

from __future__ import annotations

import math
import struct
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import NamedTuple, get_args

from edge_agent.commissioning.probe import LARGE_KW, nonsense, values_of
from edge_agent.devices import readiness
from edge_agent.devices.catalog import NamedProfile
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import DeviceError, NoAnswer, Refused
from edge_agent.devices.link import Link, Peer, RegisterTable
from edge_agent.devices.points import Points
from edge_agent.devices.profile import Confidence
from edge_agent.devices.sunspec import discover

MAKER_SCORE = 5
NONSENSE_SCORE = -3
_ANY_MAKER = ("sunspec", "generic")
_LARGEST = {"kw": LARGE_KW, "kvar": LARGE_KW, "kva": LARGE_KW, "kwh": 5e4 * LARGE_KW, "pct": 120, "v": 2000}


class Fit(NamedTuple):
    profile: NamedProfile
    unit: int
    score: int
    """About one for each point that has a sensible value other than zero."""
    values: dict[str, float | None]


class _RememberingLink(Link):
    """Asks each thing once, since profiles overlap and a silent address costs a timeout."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self.answers: dict[tuple[int, int, int, RegisterTable], list[int] | DeviceError] = {}

    async def read(self, peer: Peer, address: int, count: int, table: RegisterTable = "holding") -> list[int]:
        key = (peer.unit, address, count, table)
        if key not in self.answers:
            try:
                self.answers[key] = await super().read(peer, address, count, table)
            except DeviceError as error:
                self.answers[key] = error
        if isinstance(answer := self.answers[key], DeviceError):
            raise answer
        return answer


async def identify(
    endpoint: Endpoint, profiles: Iterable[NamedProfile], unit: int | None = None, base_address: int | None = None
) -> list[Fit]:
    """Best first. Without `unit`, each profile is tried at its own usual one and at 1."""
    fits = []
    with closing(_RememberingLink(endpoint)) as link:
        await link.connect(Peer(1))
        for profile in profiles:
            usual = dict.fromkeys((profile.data.modbus.unit, 1))
            # On a serial line, unit 0 is a broadcast.
            for each in [unit] if unit is not None else [n for n in usual if n or endpoint.scheme == "tcp"]:
                if fit := await _fit(link, profile, each, base_address):
                    fits.append(fit)
                    break
        if not any(isinstance(answer, list | Refused) for answer in link.answers.values()):
            asked = "any usual unit id" if unit is None else f"unit {unit}"
            raise NoAnswer(f"nothing answered on {endpoint} as {asked}: check the unit id, and the link's settings")
    surest = get_args(Confidence)
    return sorted(fits, key=lambda fit: (-fit.score, surest.index(fit.profile.data.confidence), fit.profile.name))


async def _fit(link: Link, profile: NamedProfile, unit: int, base_address: int | None) -> Fit | None:
    data = profile.data
    points = Points(link, data.modbus.peer(unit, min(data.modbus.timeout_s, 4) / 2), data, base_address)
    try:
        await points.poll(time.monotonic())
    except DeviceError:
        return None
    values = values_of(points, 1.0, False)
    if nonsense(points, LARGE_KW):
        return None
    if data.control and readiness.why_unsupported(points, data.control, needs_timer=data.control.watchdog.confirmed):
        return None
    # Many devices answer any address with zeros. A bare converter at rest has no other value than its state.
    is_alive = any(values.values()) or (data.from_bms and all(map(points.words, _readable(points))))
    score = sum(_point_score(points, name) for name in _readable(points)) + _triangle_score(values)
    if not is_alive or score <= 0:
        return None
    return Fit(profile, unit, score + await _maker_score(points, profile.name, base_address), values)


def _readable(points: Points) -> list[str]:
    return [name for name, placed in points.placed.items() if not placed.point.write_only]


def _point_score(points: Points, name: str) -> int:
    if not (value := points.value(name)):
        return 0
    return 1 if 1e-7 < abs(value) <= _LARGEST.get(name.rpartition("_")[2], math.inf) else NONSENSE_SCORE


def _triangle_score(values: dict[str, float | None]) -> int:
    """Three registers that only happen to hold numbers are seldom the sides of a right triangle."""
    power_kw, reactive_kvar, apparent_kva = (values.get(name) for name in ("power_kw", "reactive_kvar", "apparent_kva"))
    if not (power_kw and apparent_kva):
        return 0
    if apparent_kva < 0.8 * abs(power_kw):
        return NONSENSE_SCORE
    return 2 * math.isclose(math.hypot(power_kw, reactive_kvar or 0.0), apparent_kva, rel_tol=0.1)


async def _maker_score(points: Points, name: str, base_address: int | None) -> int:
    """SunSpec's first model names the maker, as does the first word of a profile's name."""
    brand, maker = name.partition("-")[0].lower(), b""
    if brand in _ANY_MAKER:
        return 0
    with suppress(DeviceError):
        bases = () if base_address is None else ([base_address],)
        chain = points.chain or await discover(points.link, points.peer, *bases)
        if common := chain.models.get(1):
            maker = struct.pack(">16H", *await points.link.read(points.peer, common.address + 2, 16)).strip(b"\0 ")
    if not maker:
        return int(points.chain is not None and points.chain.base_address == points.profile.modbus.base_address)
    return MAKER_SCORE if brand.encode() in maker.lower() else -MAKER_SCORE
