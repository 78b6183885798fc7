"""How a charge turns intervals into the figure that it bills: a quantity, an averaging and a statistic.

Each works alike in kW and in kWh per interval.
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Kind = Literal["max", "at-kw-peak", "top-days", "top-intervals", "overruns"]


class Quantity(NamedTuple):
    """max(P, `kva_share` x S), with S = sqrt(P^2 + Q^2). So a share of 0 bills kW, and one of 1 bills kVA."""

    kva_share: float = 0.0
    power_factor: float | None = None
    """The load's, for where its reactive power is not known."""

    @property
    def unit(self) -> str:
        return "kVA" if self.kva_share == 1 else "kW"

    def of(self, real: ArrayLike, reactive: ArrayLike) -> Floats:
        return np.asarray(np.maximum(real, self.kva_share * np.hypot(real, reactive)))

    def of_one(self, real: float, reactive: float) -> float:
        return max(real, self.kva_share * math.hypot(real, reactive))

    def real_at(self, level: float, reactive: float) -> float:
        """The most real power that stays within `level`; zero if the reactive power alone passes it."""
        if not self.kva_share:
            return level
        return min(level, math.sqrt(max((level / self.kva_share) ** 2 - reactive**2, 0.0)))

    @property
    def reactive_share(self) -> float | None:
        """Q over the load's P, at the stated power factor."""
        return None if self.power_factor is None else math.tan(math.acos(self.power_factor))


class Averaging(NamedTuple):
    """A reading is the mean of the last `steps` intervals. One is taken after `every` of them, from the hour."""

    steps: int = 1
    every: int = 1


class Readings(NamedTuple):
    """Those of one period. `days` numbers each one's local day."""

    values: Floats
    real: Floats
    days: NDArray[np.int64]


class Statistic(NamedTuple):
    kind: Kind = "max"
    top: int = 1

    def groups(self, readings: Readings) -> NDArray[np.int64]:
        """Of the readings with one number, only the highest counts."""
        if self.kind == "top-days":
            return np.unique(readings.days, return_inverse=True)[1]
        count = len(readings.values)
        return np.zeros(count, dtype=np.int64) if self.kind == "max" else np.arange(count)

    def highest(self, readings: Readings) -> Floats:
        """The `top` that count, in falling order."""
        groups = self.groups(readings)
        values = np.zeros(groups.max(initial=-1) + 1)
        np.maximum.at(values, groups, readings.values)
        return -np.sort(-values)[: self.top]

    def of(self, readings: Readings, contract: float) -> float:
        """Overruns come to the contract plus the root of their summed squares."""
        values = readings.values
        if self.kind == "at-kw-peak":
            return float(values[readings.real.argmax()])
        if self.kind == "overruns" and values.max() > contract:
            return contract + float(np.linalg.norm(np.maximum(values - contract, 0.0)))
        return float(self.highest(readings).mean())


class Measure(NamedTuple):
    quantity: Quantity = Quantity()
    averaging: Averaging = Averaging()
    statistic: Statistic = Statistic()

    def in_words(self, step_minutes: int) -> list[str]:
        """Each way in which it differs from the highest kW of one interval."""
        share, (steps, every), (kind, top) = self.quantity.kva_share, self.averaging, self.statistic
        words = []
        if share:
            words.append("kVA" if share == 1 else f"kW adjusted to a power factor of {share:g}")
        if steps > 1:
            how = "rolling by" if every < steps else "steered in steps of"
            words.append(f"{steps * step_minutes}-minute means {how} {(every if every < steps else 1) * step_minutes}")
        statistics = {
            "at-kw-peak": "a reading at the highest kW",
            "top-days": f"the mean of the {top} highest days",
            "top-intervals": f"the mean of the {top} highest intervals",
            "overruns": "every overrun of the contract",
        }
        return [*words, statistics[kind]] if kind in statistics else words
