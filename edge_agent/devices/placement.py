"""Where a profile's points are on one device, and the requests that read them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.devices import codec
from edge_agent.devices.link import RegisterTable
from edge_agent.devices.profile import Profile
from edge_agent.devices.profile_points import Modbus, Point
from edge_agent.devices.sunspec import Model

Bank = tuple[int, RegisterTable]
"""A unit, and one of its tables."""


@dataclass(frozen=True)
class Placed:
    """A point with its wire addresses, and with the profile's defaults filled in."""

    name: str
    point: Point
    bank: Bank
    registers: range
    factor_address: int | None
    order: codec.WordOrder
    missing: frozenset[float | None]
    model_address: int | None

    @property
    def span(self) -> range:
        """The value with its scale factor. They are read together, since the factor can change."""
        if self.factor_address is None:
            return self.registers
        return range(min(self.registers.start, self.factor_address), max(self.registers.stop, self.factor_address + 1))


class Request(NamedTuple):
    bank: Bank
    span: range
    points: tuple[Placed, ...]

    @classmethod
    def of(cls, placed: Placed) -> Request:
        return cls(placed.bank, placed.span, (placed,))

    @property
    def every_s(self) -> float:
        return self.points[0].point.every_s


def alternatives(profile: Profile, unit: int, models: Mapping[int, Model]) -> dict[str, list[Placed]]:
    """Leaves out each point whose SunSpec model the device lacks."""
    placed = defaultdict(list)
    for name, points in profile.points.items():
        for point in points:
            present = [model for number, model in models.items() if number in point.models]
            for model in present if point.models else [None]:
                found = _place(name, point, profile.modbus, unit, model.address if model else None)
                if model is None or found.span.stop <= model.address + model.size:
                    placed[name].append(found)
    return dict(placed)


def place(profile: Profile, unit: int, models: Mapping[int, Model]) -> dict[str, Placed]:
    """Each point's first alternative."""
    return {name: each[0] for name, each in alternatives(profile, unit, models).items()}


def requests_for(points: Iterable[Placed], modbus: Modbus) -> list[Request]:
    """The fewest reads that hold each point whole. None crosses a SunSpec model, which some devices refuse."""
    groups: dict[tuple[Bank, int | None, float], list[Request]] = defaultdict(list)
    for placed in sorted(points, key=lambda placed: placed.span.start):
        if placed.point.write_only:
            continue
        group, span = groups[placed.bank, placed.model_address, placed.point.every_s], placed.span
        max_gap = modbus.max_gap if placed.model_address is None else modbus.max_read
        if (
            group
            and span.start - group[-1].span.stop <= max_gap
            and span.stop - group[-1].span.start <= modbus.max_read
        ):
            last = group.pop()
            joined = range(last.span.start, max(last.span.stop, span.stop))
            group.append(Request(placed.bank, joined, (*last.points, placed)))
        else:
            group.append(Request.of(placed))
    return [request for group in groups.values() for request in group]


def _place(name: str, point: Point, modbus: Modbus, unit: int, model_address: int | None) -> Placed:
    origin = model_address or 0
    return Placed(
        name,
        point,
        (unit if point.unit is None else point.unit, point.table or modbus.table),
        range(origin + point.first, origin + point.first + codec.size(point.type)),
        None if point.scale_factor is None else origin + point.scale_factor,
        point.word_order or modbus.word_order,
        frozenset({codec.marker(point.type, modbus.missing), *point.missing}),
        model_address,
    )
