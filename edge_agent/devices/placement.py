"""Where a profile's points are on one device, and the requests that read them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.devices import codec
from edge_agent.devices.link import RegisterTable
from edge_agent.devices.profile import Modbus, Point, Profile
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


def place(profile: Profile, unit: int, models: Mapping[int, Model]) -> dict[str, Placed]:
    """Leaves out each point whose SunSpec model the device lacks."""
    placed = {}
    for name, alternatives in profile.points.items():
        for point in alternatives:
            homes = [model for number, model in models.items() if number in point.models] if point.models else [None]
            for home in homes:
                found = _place(name, point, profile.modbus, unit, home.address if home else None)
                if name not in placed and (home is None or found.span.stop <= home.address + home.size):
                    placed[name] = found
    return placed


def requests_for(points: Iterable[Placed], modbus: Modbus) -> list[Request]:
    """The fewest reads that hold each point whole. None crosses a SunSpec model, which some devices refuse."""
    groups: dict[tuple[Bank, int | None], list[Request]] = defaultdict(list)
    for placed in sorted(points, key=lambda placed: placed.span.start):
        if placed.point.write_only:
            continue
        group, span = groups[placed.bank, placed.model_address], placed.span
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
            group.append(Request(placed.bank, span, (placed,)))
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
