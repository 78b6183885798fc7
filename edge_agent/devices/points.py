"""A profile's points on one device: finds them, reads them all at once, and writes them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from edge_agent.devices import codec
from edge_agent.devices.errors import DeviceError, WrongDevice
from edge_agent.devices.link import MAX_READ_REGISTERS, Link
from edge_agent.devices.profile import Point, Profile
from edge_agent.devices.sunspec import BASE_ADDRESSES, Chain, discover


class _Placed(NamedTuple):
    point: Point
    model_address: int

    @property
    def value_span(self) -> range:
        first = self.model_address + self.point.offset
        return range(first, first + codec.size(self.point.type))

    @property
    def span(self) -> range:
        """The value with its scale factor. They are read together, since the factor can change."""
        value = self.value_span
        if self.point.scale_factor is None:
            return value
        factor = self.model_address + self.point.scale_factor
        return range(min(value.start, factor), max(value.stop, factor + 1))


class Points:
    def __init__(
        self, link: Link, unit: int, profile: Profile, required: Collection[str], base_address: int | None
    ) -> None:
        self.chain: Chain | None = None
        self._link = link
        self._unit = unit
        self._profile = profile
        self._required = required
        self._bases = BASE_ADDRESSES if base_address is None else (base_address,)
        self._found_on_connection: int | None = None
        self._placed: dict[str, _Placed] = {}
        self._requests: list[range] = []
        self._words: dict[int, int] = {}

    def __str__(self) -> str:
        return f"unit {self._unit} at {self._link.endpoint}"

    def label(self, name: str) -> str:
        """The name that the device's manual uses."""
        point = self._placed[name].point if name in self._placed else self._profile.points[name][0]
        return point.label

    async def poll(self) -> None:
        """Read every point. After a reconnection the map may have moved, so it is found again."""
        await self._link.connect()
        if self._found_on_connection != self._link.connections:
            await self._find()
        words: dict[int, int] = {}
        for span in self._requests:
            words.update(zip(span, await self._link.read(self._unit, span.start, len(span)), strict=True))
        self._words = words

    def value(self, name: str) -> float | None:
        """As last polled; None if the device does not implement it."""
        raw, scale = self._raw(name), self.scale(name)
        return None if raw is None or scale is None else raw * scale

    def needed(self, name: str) -> float:
        if (value := self.value(name)) is None:
            raise DeviceError(f"{self} gives no value or no scale factor for {self.label(name)}")
        return value

    def resolution(self, name: str) -> float:
        raw, scale = self._raw(name), self.scale(name)
        if raw is None or scale is None:
            return 0.0
        return abs(scale) * codec.resolution(self._placed[name].point.type, raw)

    def scale(self, name: str) -> float | None:
        """What one count of the register is worth; None if the point cannot be used."""
        if name not in self._placed:
            return None
        point, model_address = self._placed[name]
        if point.scale_factor is None:
            return point.scale
        factor = codec.scale_factor(self._words[model_address + point.scale_factor])
        return None if factor is None else factor * point.scale

    async def write(self, name: str, value: float) -> None:
        if (scale := self.scale(name)) is None:
            raise DeviceError(f"{self} gives no scale factor for {self.label(name)}")
        placed = self._placed[name]
        try:
            words = codec.encode(placed.point.type, value / scale)
        except ValueError as error:
            raise DeviceError(f"{self} cannot take {value:g} in {self.label(name)}: {error}") from error
        await self._link.write(self._unit, placed.value_span.start, words)

    async def read_back(self, name: str) -> float | None:
        span = self._placed[name].span
        self._words.update(zip(span, await self._link.read(self._unit, span.start, len(span)), strict=True))
        return self.value(name)

    def _raw(self, name: str) -> float | None:
        if name not in self._placed:
            return None
        placed = self._placed[name]
        raw = codec.decode(placed.point.type, [self._words[address] for address in placed.value_span])
        return None if raw == 0 and placed.point.zero_is_missing else raw

    async def _find(self) -> None:
        try:
            # A silent device costs a timeout for each base, so keep to the one that it was found at.
            bases = (self.chain.base_address,) if self.chain else self._bases
            chain = await discover(self._link, self._unit, bases)
        except WrongDevice:
            self.chain = None
            raise
        placed = {}
        for name, alternatives in self._profile.points.items():
            if found := _place(alternatives, chain):
                placed[name] = found
            elif name in self._required:
                wanted = ", ".join(str(model) for point in alternatives for model in point.models)
                raise WrongDevice(
                    f"{self} is not a {self._profile.kind} that this profile can use: "
                    f"{alternatives[0].label} needs SunSpec model {wanted}, and it has "
                    f"{', '.join(map(str, chain.models)) or 'none'}: check `link`, `unit` and `profile`"
                )
        self.chain, self._placed, self._requests = chain, placed, _requests(placed.values())
        self._found_on_connection = self._link.connections


def _place(alternatives: tuple[Point, ...], chain: Chain) -> _Placed | None:
    for point in alternatives:
        for model_id, model in chain.models.items():
            placed = _Placed(point, model.address)
            if model_id in point.models and placed.span.stop <= model.address + model.size:
                return placed
    return None


def _requests(points: Collection[_Placed]) -> list[range]:
    """The fewest reads that hold each point whole. None crosses a model, which some devices refuse."""
    by_model: dict[int, list[range]] = defaultdict(list)
    for placed in sorted(points, key=lambda placed: placed.span.start):
        spans, span = by_model[placed.model_address], placed.span
        if spans and span.stop - spans[-1].start <= MAX_READ_REGISTERS:
            spans[-1] = range(spans[-1].start, max(spans[-1].stop, span.stop))
        else:
            spans.append(span)
    return [span for spans in by_model.values() for span in spans]
