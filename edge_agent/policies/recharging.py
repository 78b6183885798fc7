"""How high recharging may take the import, and whether a cheaper hour can be waited for."""

from __future__ import annotations

import numpy as np

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.forecast.usage import prices_ahead
from edge_agent.policies.plan import EnergyTargets
from edge_agent.tariff.charge import Slot
from edge_agent.tariff.tariff import billed_in
from edge_agent.tuning import planning as tuning


def supply_kw(accounts: Accounts) -> float:
    """Recharging never takes the import above this, at any moment."""
    return (accounts.recharge and accounts.recharge.max_import_kw) or accounts.highest_kw


def free_up_to_kw(accounts: Accounts, slot: Slot) -> float:
    """The import that `slot` can be charged up to without raising a bill.

    Only a peak that is already set, or a contract's minimum, is sure to be billed. A forecast is
    not, and neither is a ratchet's floor free: a peak raised to it would ratchet later bills.
    """
    paid_kw = [ledger.paid_for_kw(own) for ledger, own in accounts.active(slot)]
    return min([supply_kw(accounts), *paid_kw])


def ceiling_kw(accounts: Accounts, slot: Slot) -> float | None:
    """That import, or a called event's limit. Return None where the agent does not recharge by itself."""
    if not accounts.recharges_in(slot):
        return None
    called_kw = [call.under_kw for call in accounts.calls if call.start_s <= slot.start_s < call.end_s]
    return min([free_up_to_kw(accounts, slot), *called_kw])


def refill_targets(accounts: Accounts, slot: Slot) -> EnergyTargets:
    """Fill the store, but for the part that cheaper hours can charge in time."""
    storage = accounts.storage_model()
    later_kwh = _cheaper_later_kwh(accounts, slot) if accounts.recharges_in(slot) else 0.0
    fill_to_kwh = storage.capacity - storage.efficiency * later_kwh
    return EnergyTargets(fill_to_kwh, fill_to_kwh)


def _cheaper_later_kwh(accounts: Accounts, slot: Slot) -> float:
    """What cheaper intervals can charge before the store is next needed. Only the rest is charged now."""
    tariff, recharge, hours = accounts.tariff, accounts.recharge, accounts.charge.interval_h
    if not (recharge and tariff.energy):
        return 0.0
    prices = prices_ahead(accounts, slot.start_s).per_kwh
    today, index = accounts.log.place(slot.start_s)
    recent = accounts.log.before(today).demands[-tuning.WAITING_DAYS :]
    if prices.min() >= prices[0] or not len(recent):
        return 0.0
    starts_s = accounts.times_ahead(slot, slot.start_s + DAY_S)
    # The highest load of recent days at each time, or of any time where none was measured.
    loads_kw = np.nan_to_num(np.fmax.reduce(recent).clip(min=0) / hours, nan=accounts.highest_kw)
    loads_kw = loads_kw.take(index + np.arange(len(starts_s)), mode="wrap")

    ceilings_kw = np.full(len(starts_s), supply_kw(accounts))
    needed = np.zeros(len(starts_s), dtype=bool)
    for ledger in accounts.ledgers:
        charge, inside = ledger.charge, billed_in(ledger.charge, starts_s)
        turns_s = charge.midnight_s(charge.period_at(slot.start_s).end)
        paid_kw = np.where(
            starts_s < turns_s, ledger.paid_for_kw(charge.slot_at(slot.start_s)), charge.price.minimum_kw
        )
        ceilings_kw = np.where(inside, np.minimum(ceilings_kw, paid_kw), ceilings_kw)
        needed |= inside & (loads_kw > paid_kw)
        if ledger is accounts.lead(slot)[0] or not tariff.never_rests(slot):
            needed[1:] |= inside[1:] & ~inside[:-1]
    waitable = (needed.cumsum() == 0) & (prices < prices[0])
    return tuning.WAITING_TRUST * hours * float((ceilings_kw - loads_kw).clip(0, recharge.power_kw)[waitable].sum())
