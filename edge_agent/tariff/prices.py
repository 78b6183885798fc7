"""What a billed peak costs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.tariff.periods import Period
from edge_agent.tariff.window import Season


class Tier(NamedTuple):
    per_kw: float
    up_to_kw: float = math.inf
    season: Season = Season()


class Ratchet(NamedTuple):
    """At least `share` of the highest peak is billed, of the last `periods` that were in `season`."""

    share: float
    periods: int = 11
    season: Season = Season()


@dataclass(frozen=True)
class DemandPrice:
    """With no tiers, the price is not known. `per_day` prices are for each day of the period."""

    tiers: tuple[Tier, ...] = ()
    minimum_kw: float = 0.0
    ratchet: Ratchet | None = None
    per_day: bool = False

    def cost(self, billed_kw: float, period: Period) -> float:
        return math.fsum(
            per_kw * max(min(billed_kw, to_kw) - from_kw, 0.0) for from_kw, to_kw, per_kw in self._steps(period)
        )

    def marginal(self, billed_kw: float, period: Period) -> float:
        """The price of one more kW. Where no price is known, every charge weighs the same."""
        return next((per_kw for _, to_kw, per_kw in self._steps(period) if billed_kw < to_kw), float(not self.tiers))

    def _steps(self, period: Period) -> Iterator[tuple[float, float, float]]:
        from_kw = 0.0
        for tier in self.tiers:
            if tier.season.holds(period.middle) and tier.up_to_kw > from_kw:
                yield from_kw, tier.up_to_kw, tier.per_kw * (period.days if self.per_day else 1)
                from_kw = tier.up_to_kw


def money(amount: float, currency: str, decimals: int | None = None) -> str:
    figure = f"{abs(amount):,.{(0 if abs(amount) >= 100 else 2) if decimals is None else decimals}f}"
    return ("-" if amount < -0.005 else "") + (f"{figure} {currency}" if currency.isalpha() else currency + figure)
