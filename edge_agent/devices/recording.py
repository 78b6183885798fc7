"""Register traffic, saved as evidence. It holds no link's address, and only registers that are known to be harmless."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from edge_agent.clock import Clock
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.errors import DeviceError, Refused
from edge_agent.devices.link import Link, Peer, RegisterTable
from edge_agent.devices.placement import alternatives
from edge_agent.devices.points import Points
from edge_agent.devices.profile import Kind
from edge_agent.devices.profile_points import Register
from edge_agent.devices.sunspec import Chain, discover
from edge_agent.errors import UserError
from edge_agent.run_files import claim_output
from edge_agent.text_file import read_text

MAX_MIB = 20
_READ_REGISTERS = 60
_HARMLESS_MODELS = frozenset({*range(101, 127), 160, *range(201, 215), *range(701, 716), 802})
"""SunSpec's measurements and controls. Other models can hold serial numbers and network addresses."""
_MAKER_MODEL_AND_FIRMWARE = (range(2, 34), range(42, 50))
"""In model 1. The serial number follows them."""

Unit = Annotated[int, Field(ge=0, le=255)]


class Exchange(BaseModel):
    at_s: float = Field(ge=0, allow_inf_nan=False)
    link: int = Field(ge=0, le=63)
    unit: Unit
    action: Literal["holding", "input", "write"]
    address: Register
    words: list[Register | None] = Field(min_length=1, max_length=125)
    """None is withheld, or was never given."""
    outcome: Literal["ok", "refused", "failed"] = "ok"


class RecordedDevice(BaseModel):
    link: int
    unit: Unit
    profile: str = Field(max_length=200)
    kind: Kind


class RecordingFile(BaseModel):
    format: Literal[1]
    edge_agent: str
    devices: list[RecordedDevice]
    exchanges: list[Exchange]


def load_recording(path: Path) -> RecordingFile:
    try:
        return RecordingFile.model_validate_json(read_text(path, MAX_MIB))
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join(filter(None, [" ".join(map(str, first["loc"])), first["msg"]]))
        raise UserError(f"{path} is not a recording ({cause}): make one with probe or commission --record") from error


class Recording:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._started_s = clock.monotonic_s()
        self._links: list[Link] = []
        self._exchanges: list[Exchange] = []
        self._watched: list[tuple[str, Points]] = []
        self._chains: list[tuple[Link, int, Chain]] = []

    def new_link(self, endpoint: Endpoint) -> Link:
        self._links.append(_RecordedLink(endpoint, self._clock, self))
        return self._links[-1]

    def watch(self, profile_name: str, points: Points) -> None:
        """Only what a watched device's profile names is kept."""
        self._watched.append((profile_name, points))

    async def read_sunspec(self, link: Link, peer: Peer, chain: Chain | None) -> None:
        """Read each harmless model whole, for the sake of a profile that is yet to be written."""
        try:
            chain = chain or await discover(link, peer)
        except DeviceError:
            return
        self._chains.append((link, peer.unit, chain))
        for span in _harmless_spans(chain):
            for first in span[::_READ_REGISTERS]:
                with suppress(DeviceError):
                    await link.read(peer, first, min(_READ_REGISTERS, span.stop - first))

    def note(self, link: Link, unit: int, action: str, address: int, words: Iterable[int | None], outcome: str) -> None:
        at_s = round(self._clock.monotonic_s() - self._started_s, 3)
        told = {"at_s": at_s, "link": self._links.index(link), "unit": unit, "action": action, "address": address}
        self._exchanges.append(Exchange.model_validate(told | {"words": list(words), "outcome": outcome}))

    @contextmanager
    def saved_to(self, path: Path) -> Iterator[None]:
        """The file is made first, so that a bad path costs no test, and filled however that test ends."""
        claim_output("--record", path)
        with _blaming(path):
            file = path.open("x", encoding="utf-8")
        try:
            yield
        finally:
            with _blaming(path), file:
                file.write(self._text())

    def _text(self) -> str:
        devices = [
            RecordedDevice(link=self._links.index(each.link), unit=each.peer.unit, profile=name, kind=each.profile.kind)
            for name, each in self._watched
        ]
        file = RecordingFile(format=1, edge_agent=version("edge-agent"), devices=devices, exchanges=list(self._kept()))
        return file.model_dump_json().replace('{"at_s"', '\n{"at_s"') + "\n"

    def _kept(self) -> Iterator[Exchange]:
        harmless = self._harmless()
        for exchange in self._exchanges:
            known = harmless[exchange.link, exchange.unit, exchange.action]
            if exchange.action == "write" or exchange.outcome != "ok":
                yield exchange
            elif not known.isdisjoint(range(exchange.address, exchange.address + len(exchange.words))):
                words = [word if n in known else None for n, word in enumerate(exchange.words, exchange.address)]
                yield exchange.model_copy(update={"words": words})

    def _harmless(self) -> dict[tuple[int, int, str], set[int]]:
        addresses: dict[tuple[int, int, str], set[int]] = defaultdict(set)
        chains = list(self._chains)
        for _, points in self._watched:
            chains += [(points.link, points.peer.unit, points.chain)] if points.chain else []
            models = points.chain.models if points.chain else {}
            for choices in alternatives(points.profile, points.peer.unit, models).values():
                for placed in choices:
                    factor = [] if placed.factor_address is None else [placed.factor_address]
                    addresses[self._links.index(points.link), *placed.bank] |= {*placed.registers, *factor}
        for link, unit, chain in chains:
            headers = (range(address, address + 2) for address in (chain.base_address, *chain.headers))
            addresses[self._links.index(link), unit, "holding"].update(*headers, *_harmless_spans(chain))
        return addresses


def _harmless_spans(chain: Chain) -> Iterator[range]:
    for number, model in chain.models.items():
        whole = range(model.address, min(model.address + model.size, 0x10000))
        if number == 1:
            yield from (whole[part.start : part.stop] for part in _MAKER_MODEL_AND_FIRMWARE)
        elif number in _HARMLESS_MODELS:
            yield whole


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise UserError(f"--record: cannot write {path} ({cause}): give a new file in a folder of yours") from error


class _RecordedLink(Link):
    def __init__(self, endpoint: Endpoint, clock: Clock, recording: Recording) -> None:
        super().__init__(endpoint, clock)
        self._recording = recording

    async def read(self, peer: Peer, address: int, count: int, table: RegisterTable = "holding") -> list[int]:
        try:
            words = await super().read(peer, address, count, table)
        except DeviceError as error:
            self._recording.note(self, peer.unit, table, address, [None] * count, _outcome(error))
            raise
        self._recording.note(self, peer.unit, table, address, words, "ok")
        return words

    async def write(self, peer: Peer, address: int, words: list[int], function: Literal[6, 16] = 16) -> None:
        try:
            await super().write(peer, address, words, function)
        except DeviceError as error:
            self._recording.note(self, peer.unit, "write", address, words, _outcome(error))
            raise
        self._recording.note(self, peer.unit, "write", address, words, "ok")


def _outcome(error: DeviceError) -> str:
    return "refused" if isinstance(error, Refused) else "failed"
