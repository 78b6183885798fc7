"""The cost of energy in one bill after another, with tiers and the credit that export carries between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from edge_agent.tariff.energy import Usage
from edge_agent.tariff.periods import Period
from edge_agent.tariff.tariff import Floats, Tariff, Times


class EnergyCost(NamedTuple):
    cost: float
    hidden_per_kw: float
    """What a kW more of billed demand would add to it."""


class EnergyBilling:
    """Ask for the periods in order. Credit that is carried lapses when the tariff's year ends."""

    def __init__(self, tariff: Tariff) -> None:
        self._tariff = tariff
        self._year: Period | None = None
        self._credit = 0.0
        self._credit_kwh: dict[int, float] = {}

    def of(self, period: Period, starts_s: Times, grid_kwh: Floats, billed_kw: float) -> EnergyCost:
        tariff = self._tariff
        if (year := tariff.hours.calendar.period("year", period.middle)) != self._year:
            self._year, self._credit, self._credit_kwh = year, 0.0, {}
        prices, export_prices = tariff.energy_prices(starts_s)
        bands, is_netted = tariff.bands(starts_s), tariff.terms.export == "net-metered"
        bought_kwh = self._netted_kwh(bands, grid_kwh) if is_netted else np.maximum(grid_kwh, 0.0)
        usage, costs = Usage(float(bought_kwh.sum()), billed_kw, period.days), bought_kwh * prices
        so_far_kwh = np.append(0.0, bought_kwh.cumsum())
        for number, price in enumerate(tariff.energy):
            if price.tiers and is_netted:  # The bands share each tier by their kWh.
                costs[bands == number] = bought_kwh[bands == number] * price.tiers.mean(usage)
            elif price.tiers:
                costs[bands == number] = np.diff(price.tiers.cost(so_far_kwh, usage))[bands == number]
        cost, earned = float(costs.sum()), float(np.maximum(-grid_kwh, 0.0) @ export_prices)
        if tariff.terms.export == "credited-next-bill":
            used = min(self._credit, max(cost, 0.0))
            self._credit, earned = self._credit - used + earned, used
        return EnergyCost(cost - earned, tariff.hidden_per_kw(bands, usage, bought_kwh) if usage.kwh else 0.0)

    def _netted_kwh(self, bands: Times, grid_kwh: Floats) -> Floats:
        """What is left of each band's import after its export and its credit, spread over its intervals."""
        netted_kwh = np.zeros(len(grid_kwh))
        for band in np.unique(bands).tolist():
            inside = bands == band
            net_kwh = float(grid_kwh[inside].sum()) - self._credit_kwh.get(band, 0.0)
            self._credit_kwh[band] = max(-net_kwh, 0.0)
            netted_kwh[inside] = max(net_kwh, 0.0) / inside.sum()
        return netted_kwh
