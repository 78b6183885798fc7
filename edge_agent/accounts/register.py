"""What a revenue meter keeps for one charge: its latest steps, and the readings that can still count. In kWh."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge_agent.tariff.charge import DemandCharge, Slot
from edge_agent.tariff.measure import Readings

KEPT_PERIODS = 3
KEPT_STEPS_S = 86_400


class Step(NamedTuple):
    kwh: float = 0.0
    kvarh: float = 0.0


class _Reading(NamedTuple):
    value: float
    real: float
    day: int


class Register:
    """Like a peak, it holds the least that can have been billed: a step that was not measured adds nothing."""

    def __init__(self, charge: DemandCharge) -> None:
        self._charge = charge
        self._steps: dict[int, Step] = {}
        self._spans: tuple[int, list[range]] | None = None
        self._periods: dict[str, dict[int, _Reading]] = {}

    def note(self, slot: Slot, step: Step) -> float:
        """Returns what the period measures so far."""
        charge, earlier = self._charge, self._steps.get(slot.start_s)
        self._steps[slot.start_s] = step if earlier is None or step.kwh >= earlier.kwh else earlier
        if len(self._steps) > KEPT_STEPS_S // charge.interval_s:
            del self._steps[next(iter(self._steps))]
        kept = self._periods.setdefault(slot.period, {})
        for starts_s in self.spans_with(slot):
            if starts_s[-1] in self._steps:
                real, reactive = (total / len(starts_s) for total in self.total(starts_s))
                value = charge.measure.quantity.of_one(real, reactive)
                kept[starts_s[-1]] = _Reading(value, real, charge.local(starts_s[-1]).toordinal())
        self._periods[slot.period] = self._counting(kept)
        if len(self._periods) > KEPT_PERIODS:
            del self._periods[next(name for name in self._periods if name != slot.period)]
        return charge.measure.statistic.of(self.readings(slot.period), self._contract_kwh) if kept else 0.0

    def readings(self, period: str) -> Readings:
        values, real, days = np.array(list(self._periods.get(period, {}).values())).reshape(-1, 3).T
        return Readings(values, real, days.astype(np.int64))

    def total(self, starts_s: range) -> Step:
        steps = [self._steps.get(start_s, Step()) for start_s in starts_s]
        return Step(sum(step.kwh for step in steps), sum(step.kvarh for step in steps))

    def spans_with(self, slot: Slot) -> list[range]:
        """The starts of the steps of each reading that the billed `slot` is part of."""
        if self._spans is None or self._spans[0] != slot.start_s:  # Each poll asks several times.
            self._spans = (slot.start_s, list(self._spans_with(slot)))
        return self._spans[1]

    def _spans_with(self, slot: Slot) -> Iterator[range]:
        charge, length_s = self._charge, self._charge.interval_s
        reach_s = (charge.measure.averaging.steps - 1) * length_s
        for last_s in range(slot.start_s, slot.start_s + reach_s + 1, length_s):
            starts_s = range(last_s - reach_s, last_s + 1, length_s)
            others = (charge.slot_at(start_s) for start_s in starts_s if start_s != slot.start_s)
            if charge.ends_a_reading(last_s) and all(
                each.window_open_s is not None and each.period == slot.period for each in others
            ):
                yield starts_s

    def forget_from(self, slot: Slot) -> None:
        """`slot` has begun a period."""
        self._periods.pop(slot.period, None)
        self._steps = {start_s: step for start_s, step in self._steps.items() if start_s < slot.start_s}

    @property
    def _contract_kwh(self) -> float:
        return self._charge.price.contract_kw * self._charge.interval_h

    def _counting(self, readings: dict[int, _Reading]) -> dict[int, _Reading]:
        kind, top = self._charge.measure.statistic
        ranked = sorted(readings.items(), key=lambda each: -(each[1].real if kind == "at-kw-peak" else each[1].value))
        if kind == "top-days":
            return dict({reading.day: (at_s, reading) for at_s, reading in reversed(ranked)}.values())
        if kind == "overruns":
            top = max(sum(reading.value > self._contract_kwh for _, reading in ranked), 1)
        return dict(ranked[:top])
