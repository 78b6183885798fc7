"""What a billed peak costs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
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


class Contract(NamedTuple):
    """`floor_share` of it is always billed. Past the `tolerance`, all the excess has its own price."""

    kw: float
    excess_per_kw: float
    floor_share: float = 1.0
    tolerance: float = 0.0


class Fee(NamedTuple):
    """Paid whole, by a demand that is under `under_kw` and in no lower step."""

    fee: float
    under_kw: float = math.inf


@dataclass(frozen=True)
class DemandPrice:
    """With no tiers or fees, the price is not known. `per_day` prices are for each day of the period."""

    tiers: tuple[Tier, ...] = ()
    minimum_kw: float = 0.0
    ratchet: Ratchet | None = None
    per_day: bool = False
    contract: Contract | None = None
    fees: tuple[Fee, ...] = ()

    @property
    def is_known(self) -> bool:
        return bool(self.tiers or self.fees)

    @property
    def contract_kw(self) -> float:
        return self.contract.kw if self.contract else 0.0

    def with_contract(self, kw: float) -> DemandPrice:
        assert self.contract
        return replace(self, contract=self.contract._replace(kw=kw), minimum_kw=self.contract.floor_share * kw)

    def cost(self, billed_kw: float, period: Period) -> float:
        contract, excess_cost = self.contract, 0.0
        if self.fees:
            return self.fees[self._fee_number(billed_kw)].fee * self._days(period)
        if contract and billed_kw > contract.kw + contract.kw * contract.tolerance:
            excess_cost = (billed_kw - contract.kw) * contract.excess_per_kw * self._days(period)
            billed_kw = contract.kw
        return excess_cost + math.fsum(
            per_kw * max(min(billed_kw, to_kw) - from_kw, 0.0) for from_kw, to_kw, per_kw in self._steps(period)
        )

    def marginal(self, billed_kw: float, period: Period) -> float:
        """The price of one more kW. Where no price is known, every charge weighs the same.

        A jump is spread over the kW before it, since a plan cannot know on which side the period will end.
        """
        if self.fees:
            number = min(self._fee_number(billed_kw), len(self.fees) - 2)
            width_kw = self.fees[number].under_kw - (self.fees[number - 1].under_kw if number else 0.0)
            return (self.fees[number + 1].fee - self.fees[number].fee) / width_kw * self._days(period)
        if self.contract and billed_kw >= self.contract.kw:
            return self.contract.excess_per_kw * self._days(period)
        return next((per_kw for _, to_kw, per_kw in self._steps(period) if billed_kw < to_kw), float(not self.tiers))

    def most_for(self, more_kw: float, period: Period) -> float:
        """The most that `more_kw` can add to the cost, whatever the demand is billed at without them."""
        edges_kw = [0.0, *(tier.up_to_kw for tier in self.tiers), *(fee.under_kw for fee in self.fees)]
        if contract := self.contract:
            edges_kw += [contract.kw, contract.kw + contract.kw * contract.tolerance]
        # The cost is linear between its edges, so the worst rise starts or ends at one, or just crosses it.
        nearby_kw = (0.0, -more_kw, -more_kw / 2, -more_kw * (1 - 1e-9), -more_kw * 1e-9)
        starts_kw = [max(edge_kw + kw, 0.0) for edge_kw in edges_kw if edge_kw < math.inf for kw in nearby_kw]
        return max(self.cost(kw + more_kw, period) - self.cost(kw, period) for kw in starts_kw)

    def next_fee_kw(self, billed_kw: float) -> float | None:
        """Where the next step starts, if there is one."""
        return next((each.under_kw for each in self.fees[:-1] if billed_kw < each.under_kw), None)

    def _fee_number(self, billed_kw: float) -> int:
        return sum(each.under_kw <= billed_kw for each in self.fees)

    def _days(self, period: Period) -> int:
        return period.days if self.per_day else 1

    def _steps(self, period: Period) -> Iterator[tuple[float, float, float]]:
        from_kw = 0.0
        for tier in self.tiers:
            if tier.season.holds(period.middle) and tier.up_to_kw > from_kw:
                yield from_kw, tier.up_to_kw, tier.per_kw * self._days(period)
                from_kw = tier.up_to_kw


def money(amount: float, currency: str, decimals: int | None = None) -> str:
    figure = f"{abs(amount):,.{(0 if abs(amount) >= 100 else 2) if decimals is None else decimals}f}"
    return ("-" if amount < -0.005 else "") + (f"{figure} {currency}" if currency.isalpha() else currency + figure)
