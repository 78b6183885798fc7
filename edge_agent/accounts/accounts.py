"""The accounts of a whole tariff: a ledger for each charge, and the demand at every hour.

The daemon and both kinds of back-test keep the same accounts, so their planners see the same inputs.
"""

from __future__ import annotations

import math

import numpy as np

from edge_agent.accounts.demand_log import DemandLog
from edge_agent.accounts.form_ledger import ledger_for
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import Ledger
from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.tariff.calls import CalledEvent
from edge_agent.tariff.charge import Slot
from edge_agent.tariff.tariff import Tariff, Times

DAY_S = 86_400
_NO_RECHARGE = Recharge(0.0)


class Accounts:
    """A `slot` here is one of `charge`, which is every billed hour as one window."""

    def __init__(
        self,
        tariff: Tariff,
        store: StorageRating,
        bounds_kw: tuple[float, float] | None,
        recharge: Recharge | None = None,
    ) -> None:
        self.tariff = tariff
        self.charge = tariff.hours
        self.store = store
        self.recharge = recharge
        self.log = DemandLog(self.charge)
        self.ledgers = [ledger_for(charge, store, bounds_kw, self.log) for charge in tariff.charges]
        self.calls = tariff.calls
        """The running agent replaces them as they are announced."""
        self.reactive_kvarh: float | None = None
        """What the open interval is heading for, if that is known."""
        self._active: tuple[int, list[tuple[Ledger, Slot]]] | None = None
        self._configured_high_kw = bounds_kw[1] if bounds_kw else 0.0

    def record(self, interval: Interval) -> bool:
        """See `Ledger.record`."""
        kept = all([ledger.record(interval) for ledger in self.ledgers])  # noqa: C419
        if kept and interval.is_known:
            self.log.record(interval.start_s, interval.load_kwh)
        return kept

    def adopt(self, other: Accounts) -> None:
        """Go on from `other`, which was restored from a repaired history."""
        self.log, self.ledgers, self._active = other.log, other.ledgers, None

    def would_keep(self, interval: Interval) -> bool:
        return self.ledgers[0].would_keep(interval)

    def recorded(self, slot: Slot) -> Interval | None:
        return self.ledgers[0].recorded(slot)

    def advance(self, slot: Slot) -> None:
        """The clock has run on into `slot`, without a jump."""
        for ledger in self.ledgers:
            own = ledger.charge.slot_at(slot.start_s)
            if own.period != ledger.charge.slot_at(slot.start_s - 1).period:
                ledger.open_period(own)
                self.log.forget_from(slot.start_s)

    def lead(self, slot: Slot) -> tuple[Ledger, Slot]:
        """The charge that the bound covers, with its own view of `slot`."""
        ledger = self.ledgers[self.tariff.lead(slot.start_s)]
        return ledger, slot if len(self.ledgers) == 1 else ledger.charge.slot_at(slot.start_s)

    def active(self, slot: Slot) -> list[tuple[Ledger, Slot]]:
        """The charges that bill `slot`: the lead first, and then the dearest."""
        if len(self.ledgers) == 1 or slot.window_open_s is None:
            return [] if slot.window_open_s is None else [(self.ledgers[0], slot)]
        if self._active is None or self._active[0] != slot.start_s:
            lead = self.ledgers[self.tariff.lead(slot.start_s)]
            pairs = [(ledger, ledger.charge.slot_at(slot.start_s)) for ledger in self.ledgers]
            pairs = [(ledger, own) for ledger, own in pairs if own.window_open_s is not None]
            leading = [pair for pair in pairs if pair[0] is lead]
            others = [pair for pair in pairs if pair[0] is not lead]
            if len(others) > 1:
                others.sort(key=lambda pair: -pair[0].price(pair[1]))
            self._active = (slot.start_s, leading + others)
        return self._active[1]

    def allowed_kwh(self, slot: Slot, level_kwh: float) -> float:
        """A policy's level for the open `slot`, corrected for its reactive power and for the steps before it."""
        if not self.tariff.unproved or slot.window_open_s is None or level_kwh == math.inf:
            return level_kwh
        allowed, raises_a_bill = [], False
        for ledger, own in self.active(slot):
            paid_kwh = ledger.paid_for_kw(own) * self.charge.interval_h
            allowed.append(ledger.allowed_kwh(own, max(level_kwh, paid_kwh), self.reactive_kvarh))
            raises_a_bill |= level_kwh >= paid_kwh * (1 - 1e-9)
        return min(allowed) if raises_a_bill else min(level_kwh, *allowed)

    def as_usual_kwh(self, slot: Slot, demand_kwh: float) -> float:
        """The demand to show a policy, so that a full discharge stays one when `allowed_kwh` corrects its level."""
        if not self.tariff.unproved or slot.window_open_s is None:
            return demand_kwh
        hours, shift_kwh = self.charge.interval_h, 0.0
        paid_kwh, rate_kwh = (
            min(each.paid_for_kw(own) for each, own in self.active(slot)) * hours,
            self.store.power_kw * hours,
        )
        if demand_kwh <= min(paid_kwh, self.allowed_kwh(slot, paid_kwh)):
            return demand_kwh
        for _ in range(2):
            level_kwh = max(demand_kwh - shift_kwh - rate_kwh, paid_kwh)
            shift_kwh = self.allowed_kwh(slot, level_kwh) - level_kwh
        return max(demand_kwh - min(max(shift_kwh, -rate_kwh), rate_kwh), 0.0)

    def charging_limit_kwh(self, slot: Slot, ceiling_kwh: float, load_kwh: float) -> float:
        """Lower a plan's ceiling as the open `slot` requires. No billed demand then passes the one without storage."""
        limits_kwh = [
            ledger.charging_limit_kwh(own, load_kwh, self.reactive_kvarh) for ledger, own in self.active(slot)
        ]
        return min(ceiling_kwh, self.allowed_kwh(slot, ceiling_kwh), *limits_kwh)

    def held_level_kwh(self, slot: Slot, level_kwh: float, demand_kwh: float) -> float:
        """As `allowed_kwh`, and lower where a mean of several steps must give back what it has charged."""
        if not self.tariff.unproved:
            return level_kwh
        levels_kwh = [
            ledger.give_back_level_kwh(own, demand_kwh, self.reactive_kvarh) for ledger, own in self.active(slot)
        ]
        return min([self.allowed_kwh(slot, level_kwh), *levels_kwh])

    def governing(self, slot: Slot) -> tuple[Ledger, Slot]:
        """Return the charge that the policy decides for, or else the lead."""
        return next(((ledger, own) for ledger, own in self.active(slot) if ledger.bounds_kw(own)), self.lead(slot))

    def bounds_kw(self, slot: Slot) -> tuple[float, float] | None:
        ledger, own = self.governing(slot)
        return ledger.bounds_kw(own)

    @property
    def highest_kw(self) -> float:
        """The highest interval demand that is known, at any hour."""
        return max(self.log.highest / self.charge.interval_h, self._configured_high_kw)

    def largest_rise_kw(self, slot: Slot) -> float:
        """From one interval to the next, within an hour of this time on recent days."""
        (today, index), reach = self.log.place(slot.start_s), 60 // self.charge.interval_minutes
        rises = np.diff(self.log.before(today).demands[:, max(index - reach, 0) : index + reach + 1].clip(min=0))
        return float(np.nan_to_num(rises).max(initial=0.0)) / self.charge.interval_h

    def recharges_in(self, slot: Slot) -> bool:
        """Inside a window, usually only on a day that has no other time for it. So a daily window has one c."""
        if self.recharge is None:
            return False
        return self.recharge.in_windows or slot.window_open_s is None or self.tariff.never_rests(slot)

    def refills_inside_windows(self, ledger: Ledger, slot: Slot) -> bool:
        """Whether, in the period of `slot`, perfect foresight can recharge between two billed intervals of a day."""
        return self.recharge is not None and self.tariff.has_no_single_window(ledger.charge, slot.start_s)

    def calls_ahead(self, slot: Slot) -> list[CalledEvent]:
        """Those that touch the day from `slot` on."""
        return [call for call in self.calls if slot.start_s < call.end_s and call.start_s < slot.start_s + DAY_S]

    def storage_model(self, power_kw: float | None = None) -> StorageModel:
        hours, recharge = self.charge.interval_h, self.recharge or _NO_RECHARGE
        rate = (power_kw or self.store.power_kw) * hours
        charge_rate, export_rate = recharge.power_kw * hours, recharge.max_export_kw * hours
        return StorageModel(self.store.usable_kwh, rate, charge_rate, recharge.efficiency, export_rate)

    def trading_model(self, power_kw: float | None = None) -> StorageModel:
        """The part of the storage that can be recharged. A fuel cell shaves peaks, and is never traded."""
        model, batteries = self.storage_model(power_kw), self.recharge and self.recharge.batteries
        if not batteries:
            return model
        rate = min(model.rate, batteries.power_kw * self.charge.interval_h)
        return model._replace(capacity=batteries.usable_kwh, rate=rate)

    @property
    def trading_wear_cost(self) -> float:
        """For each kWh that the traded part delivers."""
        return ((self.recharge and self.recharge.batteries) or self.store).wear_cost_per_kwh

    def times_ahead(self, slot: Slot, end_s: int) -> Times:
        return np.arange(slot.start_s, end_s, self.charge.interval_s, dtype=np.int64)
