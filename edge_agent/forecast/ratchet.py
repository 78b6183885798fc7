"""What a peak costs in the later months that a ratchet bills it in."""

from __future__ import annotations

from statistics import median

from edge_agent.accounts.ledger import Ledger
from edge_agent.tariff.charge import ONE_DAY, Slot

MONTHS_A_YEAR = 12


def with_later_months(ledger: Ledger, slot: Slot, likely_kwh: float) -> tuple[float, float]:
    """The import up to which no bill rises, and the price of a kW more on a peak of about `likely_kwh`.

    A later month is expected to repeat its peak of a year before, or else the median of those that are known.
    This period's peak costs in it only where its share is above that, and above the share of every earlier peak.
    """
    charge, ratchet = ledger.charge, ledger.charge.price.ratchet
    free_kwh, price, period = ledger.free_kwh(slot), ledger.price(slot), charge.period_at(slot.start_s)
    if not (ratchet and ratchet.season.holds(period.middle)):
        return free_kwh, price
    earlier = [period]
    for _ in range(max(ratchet.periods, MONTHS_A_YEAR)):
        earlier.append(charge.calendar.period(charge.billing, earlier[-1].first - ONE_DAY))
    peaks_kwh = [ledger.peak_of(each.name) for each in earlier]
    usual_kwh = median([kwh for kwh in peaks_kwh[1:] if kwh] or [likely_kwh])
    later_price = 0.0
    for ahead in range(1, ratchet.periods + 1):
        period = charge.calendar.period(charge.billing, period.end)
        own_kwh = max(
            peaks_kwh[-ahead % MONTHS_A_YEAR or MONTHS_A_YEAR] or usual_kwh, charge.price.minimum_kw * charge.interval_h
        )
        still_counted = range(1, ratchet.periods - ahead + 1)
        rival_kwh = max(
            (peaks_kwh[back] for back in still_counted if ratchet.season.holds(earlier[back].middle)), default=0.0
        )
        costs_from_kwh = max(own_kwh / ratchet.share, rival_kwh, ledger.peak_kwh(slot))
        free_kwh = min(free_kwh, ledger.as_import_kwh(slot, costs_from_kwh))
        if ledger.as_import_kwh(slot, costs_from_kwh) <= max(likely_kwh, ledger.free_kwh(slot)):
            later_price += ratchet.share * charge.price.marginal(own_kwh / charge.interval_h, period)
    return free_kwh, price + later_price
