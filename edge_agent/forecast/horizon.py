"""What advice may know of the hours ahead: what is billed in them, and how earlier days went on from here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.demand_log import Days
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.ratchet import with_later_months
from edge_agent.forecast.usage import hidden_per_kw
from edge_agent.tariff.charge import Slot
from edge_agent.tariff.measure import Measure
from edge_agent.tariff.tariff import billed_in

USUAL_WINDOWS = 30
"""A period is likely to peak as the highest of this many recent windows did."""

Mask = NDArray[np.bool_]


class DemandChargeState(NamedTuple):
    """One demand charge. Masks start with the open interval, and energies are in kWh per interval.

    Attributes:
        price: Of a kW more, with what it costs in later months.
        billed: The import up to which no bill rises.
        paid_for: The peak so far, or a contract's minimum.
        peaks: The lowest peak that each recent window allowed, oldest first.
        windows_left: In this billing period, after today's.
        measure: What the charge makes of its intervals.
    """

    inside: Mask
    price: float
    billed: float
    peaks: tuple[float, ...]
    windows_left: int
    paid_for: float
    measure: Measure = Measure()


@dataclass(frozen=True)
class Horizon:
    charges: tuple[DemandChargeState, ...]
    may_charge: Mask
    model: StorageModel
    earlier: Days
    today: Floats
    """Today's demands before the open interval, with NaN for any that was not measured."""
    interval_h: float

    @property
    def billed(self) -> Mask:
        inside = np.zeros(len(self.may_charge), dtype=bool)
        for state in self.charges:
            inside |= state.inside
        return inside

    @property
    def least_peak(self) -> float:
        """Import up to this in the open interval, which must be billed, raises no bill."""
        return min(state.billed for state in self.charges if state.inside[0])


def horizon_from(accounts: Accounts, slot: Slot, power_kw: float | None, whole_day: bool = False) -> Horizon:
    """Up to the window's close or, where it recharges, a day ahead. No state reaches past the end of its period."""
    charge, refills = accounts.charge, accounts.storage_model() if accounts.recharges_in(slot) else None
    turns_s = [each.midnight_s(each.period_at(slot.start_s).end) for each in accounts.tariff.charges]
    end_s = slot.start_s + DAY_S
    if not (whole_day or refills):
        end_s = charge.window_on(charge.local(slot.window_open_s or slot.start_s).date())[1]
    starts_s = accounts.times_ahead(slot, end_s if whole_day else min(end_s, *turns_s))
    charges = []
    for ledger, turn_s in zip(accounts.ledgers, turns_s, strict=True):
        if (inside := billed_in(ledger.charge, starts_s) & (starts_s < turn_s)).any():
            charges.append(
                _charge_state(accounts, ledger, ledger.charge.slot_at(int(starts_s[inside.argmax()])), inside, refills)
            )
    may_charge: Mask = np.full(len(starts_s), refills is not None)
    if accounts.recharge:
        may_charge |= ~billed_in(charge, starts_s)
    today, index = accounts.log.place(slot.start_s)
    return Horizon(
        tuple(charges),
        may_charge,
        accounts.storage_model(power_kw),
        accounts.log.before(today),
        accounts.log.row(today)[:index].copy(),
        charge.interval_h,
    )


def _charge_state(
    accounts: Accounts, ledger: Ledger, slot: Slot, inside: Mask, refills: StorageModel | None
) -> DemandChargeState:
    peaks = ledger.history(slot, refills).peaks
    billed, price = with_later_months(ledger, slot, max(peaks[-USUAL_WINDOWS:], default=0.0))
    price += hidden_per_kw(accounts, ledger, slot.start_s)
    paid_for = ledger.paid_for_kw(slot) * ledger.charge.interval_h
    return DemandChargeState(inside, price, billed, peaks, ledger.rival_windows(slot), paid_for, ledger.charge.measure)
