"""The peak-minimising storage-discharging (PMD) problem and its offline optimum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral


class SolverError(RuntimeError):
    """A linear program could not be solved."""


@dataclass(frozen=True)
class Problem:
    """One on-peak window. Every quantity is in kWh per slot, and `capacity` in kWh.

    Attributes:
        slots: T, the number of billing intervals in the window.
        capacity: c, the energy that the store can deliver over the window.
        rate: The most that it can deliver in one slot; `math.inf` for no limit.
        low: The least demand expected in a slot. Export counts as zero demand.
        high: The greatest demand expected in a slot.
        floor: Ratios are measured against max(offline peak, floor). Zero is the paper's
            definition. Give a positive floor when c > T x low: the offline peak can then be
            zero, and only spending the store on the first, smallest loads would match it.
    """

    slots: int
    capacity: float
    rate: float
    low: float
    high: float
    floor: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.slots, Integral) or self.slots < 1:
            raise ValueError(f"slots must be a whole number of at least 1, not {self.slots!r}")
        require_finite("capacity, low, high and floor", [self.capacity, self.low, self.high, self.floor])
        for name in ("capacity", "rate", "floor"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must be zero or more, not {getattr(self, name)!r}")
        if self.low > self.high:
            raise ValueError(f"low ({self.low}) must not be above high ({self.high})")


def require_finite(name: str, values: Sequence[float]) -> None:
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{name} must be finite numbers; a missing reading is not a number to plan on")


def imports(problem: Problem, demands: Sequence[float]) -> list[float]:
    """Check `demands` and count export as zero, since only import is billed or shaved."""
    if len(demands) > problem.slots:
        raise ValueError(f"got {len(demands)} demands for a window of {problem.slots} slots")
    require_finite("demands", demands)
    return [float(demand) if demand > 0 else 0.0 for demand in demands]


def widened(problem: Problem, seen: Sequence[float]) -> Problem:
    """The problem with non-negative bounds that hold every import in `seen`."""
    low = min([max(problem.low, 0.0), *seen])
    high = max([problem.high, 0.0, *seen])
    if (low, high) == (problem.low, problem.high):
        return problem
    return replace(problem, low=low, high=high)


def offline_peak(problem: Problem, demands: Sequence[float]) -> float:
    """The least peak that the store can reach when every demand is known (Proposition 1).

        v(d) = max(0, max(d) - rate, max over k of (sum of the k largest demands - c) / k)

    Slots missing at the end of `demands` count as `low`, which gives the paper's v(d^t).
    """
    known = imports(problem, demands)
    padded = known + [max(problem.low, 0.0)] * (problem.slots - len(known))
    padded.sort(reverse=True)
    peak = max(padded[0] - problem.rate, 0.0)
    excess = -problem.capacity
    for count, demand in enumerate(padded, start=1):
        excess += demand
        if demand <= peak:  # From here on, each demand only pulls the mean toward itself.
            break
        peak = max(peak, excess / count)
    return peak


def offline_discharges(problem: Problem, demands: Sequence[float]) -> list[float]:
    """The least discharge in each slot that reaches the offline peak: [d_t - v(d)]+."""
    peak = offline_peak(problem, demands)
    return [min(max(demand - peak, 0.0), problem.rate) for demand in imports(problem, demands)]


def yardstick(problem: Problem, demands: Sequence[float]) -> float:
    """What a ratio multiplies: max(v(d^t), floor)."""
    return max(offline_peak(problem, demands), problem.floor)
