"""What stored energy is worth over the day ahead, and so how far to fill and to sell in each interval.

Energies are in kWh that the store can deliver, and prices are for such a kWh. The worth of the energy in store is a
concave curve. Going back one interval merges that interval's offers into the curve by price, which is exact. A linear
program would give the same plan, but only for one state of charge and one load.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

RESERVED = math.inf
"""The worth of energy that is kept for a peak, unless a called event competes for it."""
SAME_PRICE = 1e-9

Curve = list[tuple[float, float]]
"""From an empty store up: what each kWh of a stretch is worth, and how many kWh that stretch has. Worth falls."""


class Offer(NamedTuple):
    price: float
    kwh: float


class Market(NamedTuple):
    """One interval. `reserve` must be in store as it ends."""

    surplus: Offer
    """Charging from what would be exported."""
    grid: Offer
    load: Offer
    """Discharging in place of import."""
    export: Offer
    reserve: float
    reserve_worth: float = RESERVED


class Aims(NamedTuple):
    """How full to make the store from each source, and how empty for each use."""

    from_surplus: float
    from_grid: float
    into_load: float
    into_export: float
    for_calls: float = 0.0
    """What is worth more in a called event than against a peak."""


def aims_ahead(markets: Sequence[Market], capacity: float, last_worth: float, count: int) -> list[Aims]:
    """For the first `count` intervals. Among equal plans it charges early and sells late, to keep the store full."""
    curve, aims = [(last_worth, capacity)], []
    for number, market in reversed(list(enumerate(markets))):
        later = _with_reserve(curve, market)
        if number < count:
            for_calls = sum(kwh for worth, kwh in later if worth > market.reserve_worth)
            aims.append(
                Aims(*[_worth_at_least(later, offer.price) for offer in market[:4]])._replace(for_calls=for_calls)
            )
        curve = _before(later, market, capacity)
    return aims[::-1]


def _worth_at_least(curve: Curve, price: float) -> float:
    total = 0.0
    for worth, kwh in curve:
        if worth < price - SAME_PRICE:
            break
        total += kwh
    return total


def _with_reserve(curve: Curve, market: Market) -> Curve:
    if market.reserve <= 0:
        return curve
    kept = [(RESERVED, market.reserve)]
    if market.reserve_worth < RESERVED:
        kept = [(max(worth, market.reserve_worth), kwh) for worth, kwh in _part(curve, 0.0, market.reserve)]
    return [*kept, *_part(curve, market.reserve, math.inf)]


def _before(later: Curve, market: Market, capacity: float) -> Curve:
    """Energy that can be bought replaces the dearest of the curve, and energy that can be sold extends it."""
    merged: dict[float, float] = {}
    for worth, kwh in (*later, *market[:4]):
        if kwh > 0:
            merged[worth] = merged.get(worth, 0.0) + kwh
    return _part(sorted(merged.items(), reverse=True), market.surplus.kwh + market.grid.kwh, capacity) or later


def _part(curve: Curve, skipped: float, length: float) -> Curve:
    part = []
    for worth, kwh in curve:
        if kwh <= skipped:
            skipped -= kwh
        elif kwh - skipped < length:
            part.append((worth, kwh - skipped))
            length, skipped = length - (kwh - skipped), 0.0
        else:
            return [*part, (worth, length)]
    return part
