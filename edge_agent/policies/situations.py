"""Poses the paper's problem for an interval, from the accounts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.forecast.horizon import horizon_from
from edge_agent.pmd import Problem
from edge_agent.policies.base import Foresight, Situation
from edge_agent.tariff.charge import Slot

FLOOR_SHARE = 0.05
"""Ratios are measured against at least this share of the upper bound."""

Foresee = Callable[[Ledger, Slot], Foresight]


def situation_at(
    accounts: Accounts,
    slot: Slot,
    energy_left_kwh: float,
    power_kw: float | None = None,
    foresee: Foresee | None = None,
) -> Situation | None:
    """For a billed `slot`, under all the charges that bill it. None while there are no bounds."""
    refills = accounts.storage_model() if accounts.recharges_in(slot) else None
    # Where other charges or recharging move the energy, only a whole store is a yardstick that stays put.
    whole_store = len(accounts.ledgers) > 1 or refills is not None or _recharges_in_a_gap(accounts, slot)
    found = []
    for ledger, own in accounts.active(slot):
        if situation := charge_situation(ledger, own, energy_left_kwh, power_kw, refills, whole_store):
            found.append((ledger, replace(situation, foresight=foresee(ledger, own)) if foresee else situation))
    if not found:
        return None
    (ledger, first), *others = found
    return replace(
        first,
        others=tuple(situation for _, situation in others),
        is_lead=ledger is accounts.lead(slot)[0],
        outlook=cache(partial(horizon_from, accounts, slot, power_kw)),
    )


def charge_situation(
    ledger: Ledger,
    slot: Slot,
    energy_left_kwh: float,
    power_kw: float | None = None,
    refills: StorageModel | None = None,
    whole_store: bool = False,
) -> Situation | None:
    """For one charge, and a `slot` inside its window."""
    if (bounds_kw := ledger.bounds_kw(slot)) is None:
        return None
    hours, (demands, spent_kwh) = ledger.charge.interval_h, ledger.window_so_far(slot)
    # Hindsight gets the energy that was really there. Rounding lets equal days share a solve.
    capacity = ledger.store.usable_kwh if whole_store else round(spent_kwh + energy_left_kwh, 9)
    low, high = (max(bound, 0.0) * hours for bound in bounds_kw)
    rate = (power_kw or ledger.store.power_kw) * hours
    problem = Problem(len(demands) + slot.slots_left, capacity, rate, low, high, FLOOR_SHARE * high)
    return Situation(problem, demands, energy_left_kwh, ledger.free_kwh(slot), ledger.history(slot, refills))


def _recharges_in_a_gap(accounts: Accounts, slot: Slot) -> bool:
    day = accounts.charge.local(slot.window_open_s or slot.start_s).date()
    return accounts.recharge is not None and len(accounts.charge.spans_on(day)) > 1
