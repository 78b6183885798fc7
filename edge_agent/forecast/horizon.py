"""What advice may know of the hours ahead: what is billed in them, and how earlier days went on from here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.accounts.demand_log import Days
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.storage_model import Floats, StorageModel
from edge_agent.forecast.later_peaks import LaterDays, later_days
from edge_agent.forecast.ratchet import with_later_months
from edge_agent.forecast.usage import hidden_per_kw
from edge_agent.tariff.charge import Slot
from edge_agent.tariff.measure import Measure

USUAL_WINDOWS = 30
"""A period is likely to peak as the highest of this many recent windows did."""

Mask = NDArray[np.bool_]


class DemandChargeState(NamedTuple):
    """One demand charge. Masks start with the open interval, and energies are in kWh per interval.

    Attributes:
        price: Of a kW more, with what it costs in later months.
        billed: The import up to which no bill rises.
        paid_for: The peak so far, or a contract's minimum.
        bare_limit: The import up to which the billed demand stays within what it would be without the storage.
        later_days: What the billing period's windows after today's may peak at.
        measure: What the charge makes of its intervals.
    """

    inside: Mask
    price: float
    billed: float
    later_days: LaterDays
    paid_for: float
    bare_limit: float
    measure: Measure = Measure()

    def level_passed(self, odds_against: float) -> float:
        """Return a level that the period will be billed for whatever is done today, but for `odds_against`."""
        return max(self.later_days.level(odds_against), self.billed)


@dataclass(frozen=True)
class Horizon:
    charges: tuple[DemandChargeState, ...]
    may_charge: Mask
    storage: StorageModel
    earlier: Days
    today: Floats
    """Today's demands before the open interval, with NaN for any that was not measured."""
    interval_h: float

    @cached_property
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
    """Reach to the window's close or, where the storage recharges, a day ahead but not past a period's end.

    With `whole_day` it always reaches a day ahead, and a charge whose period turns has a second state for the next.
    """
    charge, refills = accounts.charge, accounts.storage_model() if accounts.recharges_in(slot) else None
    turns_s = [each.period_end_s(slot.start_s) for each in accounts.tariff.charges]
    end_s = slot.start_s + DAY_S
    if not (whole_day or refills):
        end_s = charge.window_on(charge.local(slot.window_open_s or slot.start_s).date())[1]
    count = ((end_s if whole_day else min(end_s, *turns_s)) - slot.start_s) // charge.interval_s
    states = []
    for ledger in accounts.ledgers:
        if (inside := ledger.charge.billed_from(slot.start_s, count)).any():
            states += _charge_states(accounts, ledger, slot.start_s, inside, refills)
    if refills or not accounts.recharge:
        may_charge = np.full(count, refills is not None)
    else:
        may_charge = ~charge.billed_from(slot.start_s, count)
    today, index = accounts.log.place(slot.start_s)
    return Horizon(
        tuple(states),
        may_charge,
        accounts.storage_model(power_kw),
        accounts.log.before(today),
        accounts.log.row(today)[:index].copy(),
        charge.interval_h,
    )


def _charge_states(
    accounts: Accounts, ledger: Ledger, start_s: int, inside: Mask, refills: StorageModel | None
) -> list[DemandChargeState]:
    charge, hours = ledger.charge, ledger.charge.interval_h
    slot = charge.slot_at(start_s + int(inside.argmax()) * charge.interval_s)
    peaks = ledger.history(slot, refills).peaks
    billed, price = with_later_months(ledger, slot, max(peaks[-USUAL_WINDOWS:], default=0.0))
    price += hidden_per_kw(accounts, ledger, slot.start_s)
    paid_for, bare_limit = ledger.paid_for_kw(slot) * hours, ledger.bare_limit_kwh(slot)
    state = DemandChargeState(
        inside, price, billed, later_days(peaks, ledger.rival_windows(slot)), paid_for, bare_limit, charge.measure
    )
    turn_s = charge.period_end_s(slot.start_s)
    if turn_s >= start_s + len(inside) * charge.interval_s:
        return [state]
    is_later = np.arange(len(inside)) >= (turn_s - start_s) // charge.interval_s
    states = [state._replace(inside=inside & ~is_later)]
    if (inside & is_later).any():
        minimum, windows_left = charge.price.minimum_kw * hours, ledger.rival_windows(charge.slot_at(turn_s))
        states.append(
            DemandChargeState(
                inside & is_later, price, minimum, later_days(peaks, windows_left), minimum, minimum, charge.measure
            )
        )
    return states
