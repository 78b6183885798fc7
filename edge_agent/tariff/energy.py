"""What energy costs, and the terms of a bill beside its charges."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge_agent.tariff.periods import Period
from edge_agent.tariff.price_file import PriceFile
from edge_agent.tariff.window import Window

Export = Literal["credited", "credited-next-bill", "net-metered"]


class Usage(NamedTuple):
    """Of one bill: all that a tier's price depends on."""

    kwh: float
    billed_kw: float
    days: int


class EnergyTiers(NamedTuple):
    """Each of `bounds` is a running total of a bill's kWh. There is one more price, for the rest."""

    per_kwh: tuple[float, ...]
    bounds: tuple[float, ...]
    bounds_for_each: Literal["bill", "day", "kw"] = "bill"

    def cost(self, kwh: ArrayLike, usage: Usage) -> NDArray[np.float64]:
        """Of the first `kwh` of that bill."""
        edges_kwh = np.array([0.0, *self._bounds_kwh(usage), math.inf])
        in_each_kwh = np.clip(np.asarray(kwh)[..., None] - edges_kwh[:-1], 0.0, np.diff(edges_kwh))
        return np.asarray(in_each_kwh @ np.array(self.per_kwh))

    def mean(self, usage: Usage) -> float:
        return float(self.cost(usage.kwh, usage)) / usage.kwh if usage.kwh > 0 else self.per_kwh[0]

    def marginal(self, usage: Usage) -> float:
        return self.per_kwh[self._filled(usage)]

    def hidden_per_kw(self, usage: Usage) -> float:
        """A kW more widens each block that is full, which moves that many kWh from the next price to its own."""
        filled = range(self._filled(usage) if self.bounds_for_each == "kw" else 0)
        return math.fsum(self.bounds[n] * (self.per_kwh[n] - self.per_kwh[n + 1]) for n in filled)

    def _filled(self, usage: Usage) -> int:
        return sum(bound_kwh < usage.kwh for bound_kwh in self._bounds_kwh(usage))

    def _bounds_kwh(self, usage: Usage) -> list[float]:
        scale = {"bill": 1.0, "day": usage.days, "kw": usage.billed_kw}[self.bounds_for_each]
        return [bound * scale for bound in self.bounds]


class EnergyPrice(NamedTuple):
    """With a `file`, `per_kwh` is added to its prices. With `tiers`, it is the first of theirs."""

    window: Window
    per_kwh: float
    export_per_kwh: float = 0.0
    file: PriceFile | None = None
    tiers: EnergyTiers | None = None


class Amount(NamedTuple):
    per_month: float = 0.0
    per_day: float = 0.0

    def over(self, period: Period, months: int) -> float:
        return self.per_month * months + self.per_day * period.days


class Rebate(NamedTuple):
    """Only `paid_share` of demand and energy is paid, from this many kWh for each billed kW, and in all."""

    from_hours: float
    from_kwh: float
    paid_share: float


class Terms(NamedTuple):
    export: Export = "credited"
    fixed: Amount = Amount()
    minimum: Amount = Amount()
    rebates: tuple[Rebate, ...] = ()

    def paid_share(self, kwh: float, billed_kw: float) -> float:
        earned = (each for each in self.rebates if kwh >= max(each.from_kwh, each.from_hours * billed_kw))
        return min((each.paid_share for each in earned), default=1.0)
