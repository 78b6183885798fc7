"""States the paper's problem for an interval, from the accounts."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.forecast.horizon import horizon_from
from edge_agent.once import Once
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
    """Describe `slot` under all the charges that bill it. Return None if none does, or while there are no bounds."""
    if not (active := [(ledger, own) for ledger, own in accounts.active(slot) if ledger.bounds_kw(own)]):
        return None
    refills = accounts.storage_model() if accounts.recharges_in(slot) else None
    alone = stands_alone(accounts, slot)

    def of_charge(ledger: Ledger, own: Slot, **more: Any) -> Situation:
        # Where other charges or recharging move the energy, only a whole store is a yardstick that stays put.
        whole_store = refills is not None or not alone
        foresight = foresee(ledger, own) if foresee else None
        situation = charge_situation(
            ledger,
            own,
            energy_left_kwh,
            power_kw,
            refills,
            whole_store,
            foresight=foresight,
            stands_alone=alone,
            **more,
        )
        assert situation
        return situation

    return of_charge(
        *active[0],
        others=tuple(of_charge(ledger, own) for ledger, own in active[1:]),
        is_lead=active[0][0] is accounts.lead(slot)[0],
        outlook=Once(partial(horizon_from, accounts, slot, power_kw)),
    )


def stands_alone(accounts: Accounts, slot: Slot) -> bool:
    """See `Situation`."""
    return len(accounts.ledgers) == 1 and not accounts.refills_inside_windows(accounts.ledgers[0], slot)


def charge_situation(
    ledger: Ledger,
    slot: Slot,
    energy_left_kwh: float,
    power_kw: float | None = None,
    refills: StorageModel | None = None,
    whole_store: bool = False,
    **more: Any,
) -> Situation | None:
    """Describe a `slot` inside one charge's window. `more` are further fields of the situation."""
    if (bounds_kw := ledger.bounds_kw(slot)) is None:
        return None
    hours, demands = ledger.charge.interval_h, ledger.demands_before(slot)
    # Perfect foresight gets the energy that was really there. Rounding lets equal days share a solve.
    capacity = ledger.store.usable_kwh if whole_store else round(ledger.spent_before_kwh(slot) + energy_left_kwh, 9)
    low, high = max(bounds_kw[0], 0.0) * hours, max(bounds_kw[1], 0.0) * hours
    rate = (power_kw or ledger.store.power_kw) * hours
    problem = _problem(len(demands) + slot.slots_left, capacity, rate, low, high, FLOOR_SHARE * high)
    history, last_period = ledger.history(slot, refills), ledger.last_period(slot)
    return Situation(problem, demands, energy_left_kwh, ledger.free_kwh(slot), history, last_period=last_period, **more)


_problem = lru_cache(maxsize=16)(Problem)
"""Every interval of a window has the same problem, and checking it again would be most of the cost of a plan."""
