"""How much energy a bill will be for, which decides the price of a kWh, and of a kW, under tiers."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.storage_model import Floats
from edge_agent.tariff.energy import Usage
from edge_agent.tariff.window import MINUTES_A_DAY

USUAL_DAYS = 28


def expected_usage(accounts: Accounts, start_s: int) -> Usage | None:
    """If the period is like recent days. None without tiers, or without such days."""
    if not accounts.tariff.has_tiers:
        return None
    tariff, log, period = accounts.tariff, accounts.log, accounts.charge.period_at(start_s)
    recent = log.before(log.place(start_s)[0]).demands[-USUAL_DAYS:]
    loads_kwh = recent[~np.isnan(recent)]
    if not len(loads_kwh):
        return None
    bought_kwh = loads_kwh if tariff.terms.export == "net-metered" else loads_kwh.clip(min=0)
    kwh = max(float(bought_kwh.mean()), 0.0) * recent.shape[1] * period.days
    # Midway through what the storage can take off the peak, since that is the stretch whose price matters.
    peak_kw = float(loads_kwh.max()) / accounts.charge.interval_h
    billed_kw = max(peak_kw - accounts.store.power_kw / 2, peak_kw / 2)
    for ledger in accounts.ledgers:
        if ledger.charge is tariff.block_charge:
            billed_kw = max(billed_kw, ledger.billed_kwh(ledger.charge.slot_at(start_s)) / ledger.charge.interval_h)
    return Usage(kwh, billed_kw, period.days)


class PricesAhead(NamedTuple):
    """For each kWh imported, and exported, through the next day. The arrays must not be changed.

    Attributes:
        export_per_kwh: No higher than `per_kwh`, since a plan cannot import and export at once.
        cheap: The price that a quarter of the day is under.
    """

    per_kwh: Floats
    export_per_kwh: Floats
    least: float
    least_export: float
    cheap: float


def prices_ahead(accounts: Accounts, start_s: int) -> PricesAhead:
    """Look them up once an hour. The figures that sum them up are for the day from that hour's start, and an hour."""
    charge = accounts.charge
    minutes = charge.local(start_s).minute
    hour = _prices_from_hour(accounts, start_s - 60 * minutes, accounts.tariff.prices_version)
    ahead = slice(minutes // charge.interval_minutes, (minutes + MINUTES_A_DAY) // charge.interval_minutes)
    return PricesAhead(hour.per_kwh[ahead], hour.export_per_kwh[ahead], *hour[2:])


@lru_cache(maxsize=2)
def _prices_from_hour(accounts: Accounts, hour_s: int, version: object) -> PricesAhead:
    count = (DAY_S + 3600) // accounts.charge.interval_s
    prices, export_prices = accounts.tariff.prices_ahead(hour_s, count, expected_usage(accounts, hour_s))
    export_prices, ranked = np.minimum(export_prices, prices), np.sort(prices)
    return PricesAhead(prices, export_prices, float(ranked[0]), float(export_prices.min()), float(ranked[count // 4]))


def hidden_per_kw(accounts: Accounts, ledger: Ledger, start_s: int) -> float:
    """What a kW more on this charge is expected to add to the cost of energy."""
    tariff = accounts.tariff
    if ledger.charge is not tariff.block_charge or not (usage := expected_usage(accounts, start_s)):
        return 0.0
    week_s = np.arange(start_s, start_s + 7 * DAY_S, 3600)
    return max(tariff.hidden_per_kw(tariff.bands(week_s), usage), 0.0)
