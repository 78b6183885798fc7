"""What advice may know of the hours ahead: what is billed in them, and how earlier days went on from here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.demand_log import Days
from edge_agent.accounts.reservoir import Floats, Reservoir
from edge_agent.tariff.charge import Slot
from edge_agent.tariff.tariff import billed_in

Mask = NDArray[np.bool_]


class Stake(NamedTuple):
    """One demand charge. Masks start with the open interval, and energies are in kWh per interval.

    Attributes:
        billed: What the period will be billed for in any case.
        peaks: The lowest peak that each recent window allowed, oldest first.
        windows_left: In this billing period, after today's.
    """

    inside: Mask
    price: float
    billed: float
    peaks: tuple[float, ...]
    windows_left: int


@dataclass(frozen=True)
class Outlook:
    stakes: tuple[Stake, ...]
    may_charge: Mask
    reservoir: Reservoir
    earlier: Days
    today: Floats
    """Today's demands before the open interval, with NaN for any that was not measured."""
    interval_h: float

    @property
    def billed(self) -> Mask:
        inside: Mask = np.logical_or.reduce([stake.inside for stake in self.stakes])
        return inside


def outlook_from(accounts: Accounts, slot: Slot, power_kw: float | None) -> Outlook:
    """Up to the window's close or, where it never closes, a day ahead; and never past the end of a period."""
    charge, refills = accounts.charge, accounts.reservoir() if accounts.recharges_in(slot) else None
    closes_s = charge.window_on(charge.local(slot.window_open_s or slot.start_s).date())[1]
    ends_s = [each.midnight_s(each.period_at(slot.start_s).end) for each in accounts.tariff.charges]
    starts_s = accounts.times_ahead(slot, min(slot.start_s + DAY_S if refills else closes_s, *ends_s))
    stakes = []
    for ledger in accounts.ledgers:
        if (inside := billed_in(ledger.charge, starts_s)).any():
            own = ledger.charge.slot_at(int(starts_s[inside.argmax()]))
            peaks, days_left = ledger.history(own, refills).peaks, len(ledger.charge.days_left(own))
            stakes.append(Stake(inside, ledger.price(own), ledger.billed_kwh(own), peaks, days_left))
    may_charge: Mask = np.full(len(starts_s), refills is not None)
    if accounts.recharge:
        may_charge |= ~billed_in(charge, starts_s)
    today, index = accounts.log.place(slot.start_s)
    return Outlook(
        tuple(stakes),
        may_charge,
        accounts.reservoir(power_kw),
        accounts.log.before(today),
        accounts.log.row(today)[:index].copy(),
        charge.interval_h,
    )
