"""How much energy a bill will be for, which decides the price of a kWh, and of a kW, under tiers."""

from __future__ import annotations

import numpy as np

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.storage_model import Floats
from edge_agent.tariff.energy import Usage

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


def prices_ahead(accounts: Accounts, start_s: int) -> tuple[Floats, Floats]:
    """For each kWh imported, and exported, through the next day."""
    count = DAY_S // accounts.charge.interval_s
    return accounts.tariff.prices_ahead(start_s, count, expected_usage(accounts, start_s))


def hidden_per_kw(accounts: Accounts, ledger: Ledger, start_s: int) -> float:
    """What a kW more on this charge is expected to add to the cost of energy."""
    tariff = accounts.tariff
    if ledger.charge is not tariff.block_charge or not (usage := expected_usage(accounts, start_s)):
        return 0.0
    week_s = np.arange(start_s, start_s + 7 * DAY_S, 3600)
    return max(tariff.hidden_per_kw(tariff.bands(week_s), usage), 0.0)
