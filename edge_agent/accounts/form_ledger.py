"""The accounts of a charge that bills something other than the highest kW of one interval.

Its peaks are in what it bills. Policies still plan in real energy per interval, as if the reactive power were the
usual one at the site's peaks and each step stood alone. `allowed_kwh` then corrects their level for the open interval.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from edge_agent.accounts.demand_log import DemandLog
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.ledger import HISTORY_WINDOWS, Ledger, WindowRecord
from edge_agent.accounts.ratings import StorageRating
from edge_agent.accounts.register import Register, Step
from edge_agent.accounts.storage_model import StorageModel
from edge_agent.tariff.charge import DemandCharge, Slot

FEE_MARGIN_SHARE = 0.01
"""It aims this far under the next step of a fee, since the least overshoot costs all of it."""
USUAL_WINDOWS = 30


class _Highest(NamedTuple):
    """The load's highest reading in a window."""

    value_kwh: float
    reactive_kvarh: float


def averaged_charge_kw(store: StorageRating, steps: int) -> float:
    """The most that is charged under a mean of `steps` steps.

    One step at the rated power can give back all the others' charging at rating / (steps - 1). With many steps that
    would cripple the storage, so half the rating is always allowed.
    """
    return store.power_kw / min(steps - 1, 2)


def ledger_for(
    charge: DemandCharge, store: StorageRating, bounds_kw: tuple[float, float] | None, log: DemandLog | None = None
) -> Ledger:
    return (FormLedger if charge.form else Ledger)(charge, store, bounds_kw, log)


class FormLedger(Ledger):
    def __init__(
        self,
        charge: DemandCharge,
        store: StorageRating,
        bounds_kw: tuple[float, float] | None,
        log: DemandLog | None = None,
    ) -> None:
        super().__init__(charge, store, bounds_kw, log)
        self._quantity, _, self._statistic = charge.measure
        self._import, self._load = Register(charge), Register(charge)
        self._averages: dict[tuple[int, int], WindowRecord] = {}
        self._free: tuple[tuple[int, float], float] | None = None
        self._bare: tuple[int, float] | None = None
        self._usual: tuple[int, float] | None = None
        self._highest: dict[int, _Highest] = {}

    def free_kwh(self, slot: Slot) -> float:
        return self.as_import_kwh(slot, max(self._free_reading_kwh(slot), self.floor_kwh(slot)))

    def paid_for_kw(self, slot: Slot) -> float:
        hours = self.charge.interval_h
        return self.as_import_kwh(slot, max(self._free_reading_kwh(slot), self.charge.price.minimum_kw * hours)) / hours

    def as_import_kwh(self, slot: Slot, reading_kwh: float) -> float:
        return self._quantity.real_at(reading_kwh, self._usual_kvarh(slot))

    def allowed_kwh(self, slot: Slot, level_kwh: float, reactive_kvarh: float | None) -> float:
        """What is left of each reading's allowance is shared evenly by its steps to come."""
        reading_kwh = self._quantity.of_one(level_kwh, self._usual_kvarh(slot))
        if level_kwh <= 0:  # Then the reactive power alone has passed the reading, which cannot be worked back.
            reading_kwh = min(reading_kwh, self.billed_kwh(slot))
        return max(min(self._shares_kwh(slot, reading_kwh, reactive_kvarh), default=level_kwh), 0.0)

    def _shares_kwh(self, slot: Slot, reading_kwh: float, reactive_kvarh: float | None) -> list[float]:
        """For each reading that `slot` is part of, the import in each step to come that ends it at `reading_kwh`."""
        usual_kvarh, allowed = self._usual_kvarh(slot), []
        for starts_s in self._import.spans_with(slot):
            done = starts_s.index(slot.start_s)
            so_far, steps, left = self._import.total(starts_s[:done]), len(starts_s), len(starts_s) - done
            kvarh = so_far.kvarh + left * (usual_kvarh if reactive_kvarh is None else reactive_kvarh)
            allowed.append((self._quantity.real_at(steps * reading_kwh, kvarh) - so_far.kwh) / left)
        return allowed

    def bare_limit_kwh(self, slot: Slot) -> float:
        return self.as_import_kwh(slot, self._bare_reading_kwh(slot))

    def charging_limit_kwh(self, slot: Slot, load_kwh: float, reactive_kvarh: float | None) -> float:
        """Under a mean of several steps, it charges no faster than the reading's last step could give back."""
        limit_kwh = min(self._shares_kwh(slot, self._bare_reading_kwh(slot), reactive_kvarh), default=math.inf)
        if (steps := self.charge.measure.averaging.steps) > 1:
            limit_kwh = min(limit_kwh, load_kwh + averaged_charge_kw(self.store, steps) * self.charge.interval_h)
        return max(limit_kwh, 0.0)

    def give_back_level_kwh(self, slot: Slot, demand_kwh: float, reactive_kvarh: float | None) -> float:
        """A reading that has charged must end under the bare limit, or else no higher than the load's own."""
        level_kwh, usual_kvarh = math.inf, self._usual_kvarh(slot)
        for starts_s in self._import.spans_with(slot):
            done = starts_s.index(slot.start_s)
            so_far = self._import.total(starts_s[:done])
            if (charged_kwh := so_far.kwh - self._load.total(starts_s[:done]).kwh) > 0:
                kvarh = so_far.kvarh + (len(starts_s) - done) * (
                    usual_kvarh if reactive_kvarh is None else reactive_kvarh
                )
                free_kwh = self._quantity.real_at(len(starts_s) * self._bare_reading_kwh(slot), kvarh) - so_far.kwh
                level_kwh = min(level_kwh, max(free_kwh, demand_kwh - charged_kwh, 0.0))
        return level_kwh

    def price(self, slot: Slot) -> float:
        return super().price(slot) / self._statistic.top

    def rival_windows(self, slot: Slot) -> int:
        kind, top = self._statistic
        if kind == "overruns":
            return 0
        return self.charge.windows_left(slot) // (top if kind == "top-days" else 1)

    def open_period(self, slot: Slot) -> None:
        super().open_period(slot)
        self._import.forget_from(slot)
        self._load.forget_from(slot)

    def forget_peaks(self) -> None:
        super().forget_peaks()
        self._import, self._load = Register(self.charge), Register(self.charge)

    def _note_import(self, slot: Slot, interval: Interval) -> None:
        sure_share = interval.measured_kwh / interval.grid_kwh if interval.grid_kwh else 1.0
        step, self._free = Step(interval.measured_kwh, sure_share * (self._kvarh(interval) or 0.0)), None
        measured_kwh = self._import.note(slot, step)
        if self._statistic.kind == "max":
            self._raise_peak(slot, measured_kwh)
        elif measured_kwh != self.peak_kwh(slot):
            self.set_peak(slot.period, measured_kwh, slot.start_s)

    def _note_load(self, slot: Slot, interval: Interval) -> None:
        load_kwh, kvarh = interval.demand_kwh - interval.guessed_kwh, self._kvarh(interval)
        measured_kwh = self._load.note(slot, Step(load_kwh, (kvarh or 0.0) + interval.supplied_kvarh))
        if self._statistic.kind != "max":
            self._load_peaks.pop(slot.period, None)
        self.raise_peak_without(slot.period, measured_kwh)
        if kvarh is not None and slot.window_open_s is not None:
            highest = _Highest(self._quantity.of_one(load_kwh, kvarh), kvarh)
            self._highest[slot.window_open_s] = max(highest, self._highest.get(slot.window_open_s, highest))
            self._usual = None
            if len(self._highest) > HISTORY_WINDOWS + 1:
                del self._highest[next(iter(self._highest))]

    def _kvarh(self, interval: Interval) -> float | None:
        if not self._quantity.kva_share:
            return None
        if interval.reactive_kvarh is None and (share := self._quantity.reactive_share) is not None:
            return share * interval.demand_kwh
        return interval.reactive_kvarh

    def _usual_kvarh(self, slot: Slot) -> float:
        """That of the highest reading of recent windows. Once there are any, it stays put through a window."""
        before_s = slot.window_open_s or slot.start_s
        if self._usual is None or self._usual[0] != before_s:
            earlier = [each for open_s, each in self._highest.items() if open_s < before_s][-USUAL_WINDOWS:]
            self._usual = (before_s, max(earlier or self._highest.values(), default=_Highest(0.0, 0.0)).reactive_kvarh)
        return self._usual[1]

    def _lowest_peak_kwh(self, slot: Slot, window: WindowRecord, refills: StorageModel | None) -> float:
        steps = self.charge.measure.averaging.steps
        if steps > 1 and len(window.by_start) >= steps:
            window = self._averaged(window, steps)
        peak_kwh = self._offline_kwh(window, refills)
        if highest := self._highest.get(window.open_s):
            return self.as_import_kwh(slot, self._quantity.of_one(peak_kwh, highest.reactive_kvarh))
        return peak_kwh

    def _averaged(self, window: WindowRecord, steps: int) -> WindowRecord:
        key = (window.open_s, len(window.by_start))
        if key not in self._averages:
            means = np.convolve(window.demands, np.ones(steps) / steps, "valid")
            self._averages[key] = WindowRecord(window.open_s, window.period, dict(enumerate(means.tolist())))
            if len(self._averages) > 2 * HISTORY_WINDOWS:
                del self._averages[next(iter(self._averages))]
        return self._averages[key]

    def _bare_reading_kwh(self, slot: Slot) -> float:
        """The highest reading that cannot lift this period's figure above the one that the load alone gives."""
        (kind, top), hours = self._statistic, self.charge.interval_h
        if top == 1:
            reading_kwh = super().bare_limit_kwh(slot)
            return min(reading_kwh, self.charge.price.contract_kw * hours) if kind == "overruns" else reading_kwh
        if self._bare is None or self._bare[0] != slot.start_s:  # Each poll asks several times.
            self._bare = (slot.start_s, self._uncounted_kwh(self._load, slot))
        return self._bare[1]

    def _uncounted_kwh(self, register: Register, slot: Slot) -> float:
        """Under a mean of the highest few, the highest reading that `slot` can have without entering that mean."""
        readings = register.readings(slot.period)
        counted = self._statistic.highest(readings)
        lowest_kwh = float(counted[-1]) if len(counted) == self._statistic.top else 0.0
        if self._statistic.kind != "top-days":
            return lowest_kwh
        is_today = readings.days == self.charge.local(slot.start_s).toordinal()
        return float(readings.values[is_today].max(initial=lowest_kwh))

    def _free_reading_kwh(self, slot: Slot) -> float:
        """The highest reading that would not raise this period's fee or figure. Each poll asks several times."""
        key = (slot.start_s, self.peak_kwh(slot))
        if self._free is None or self._free[0] != key:
            self._free = (key, self._find_free_reading_kwh(slot))
        return self._free[1]

    def _find_free_reading_kwh(self, slot: Slot) -> float:
        (kind, top), hours = self._statistic, self.charge.interval_h
        free_kwh, counted = self.peak_kwh(slot), []
        if kind == "overruns":
            return self.charge.price.contract_kw * hours
        if top > 1:
            counted = self._statistic.highest(self._import.readings(slot.period)).tolist()
            free_kwh = self._uncounted_kwh(self._import, slot)
        if (next_kw := self.charge.price.next_fee_kw(self.billed_kwh(slot) / hours)) is None:
            return free_kwh
        aim_kwh = next_kw * hours * (1 - FEE_MARGIN_SHARE)
        # Every reading to come may be as high as this one, and take the place of the lowest that count.
        shares = ((top * aim_kwh - sum(counted[:kept])) / (top - kept) for kept in range(min(len(counted) + 1, top)))
        return max(free_kwh, min(shares))
