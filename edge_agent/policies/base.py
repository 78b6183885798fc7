"""The interface that every policy implements. Quantities are in kWh per interval."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edge_agent.pmd import Problem


class History(NamedTuple):
    """The recent windows, oldest first.

    Attributes:
        peaks: The offline peak of each.
        days: The demands of those that are nearly whole, a row each, as long as today's window.
        day_peaks: The offline peak of each row.
        today: Today's demands before this interval, with NaN for any that was not measured.
        period_optimum: The highest of `peaks` in this billing period.
        windows_left: In this billing period, after today's.
    """

    peaks: tuple[float, ...]
    days: NDArray[np.float64]
    day_peaks: NDArray[np.float64]
    today: tuple[float, ...]
    period_optimum: float
    windows_left: int
    interval_h: float


class Foresight(NamedTuple):
    """What only a back-test can know: today's later demands and optimum, and means over the whole file."""

    ahead: tuple[float, ...]
    offline_peak: float
    mean_offline_peak: float
    mean_energy: float


@dataclass(frozen=True)
class Situation:
    """All that is known when an interval opens.

    Attributes:
        problem: Today's window: the intervals measured so far and those still to come.
        past: The demand of each interval measured so far.
        energy_left: What the store can still deliver.
        peak: The billing period's peak so far.
    """

    problem: Problem
    past: tuple[float, ...]
    energy_left: float
    peak: float
    history: History | None = None
    foresight: Foresight | None = None

    @property
    def slots_left(self) -> int:
        return self.problem.slots - len(self.past)

    def discharge(self, demand: float, level: float) -> float:
        """The discharge that brings `demand` down to `level`, as far as the store allows."""
        return min(max(demand - max(level, 0.0), 0.0), self.problem.rate, self.energy_left)


class Policy(Protocol):
    def level(self, situation: Situation, demand: float) -> float:
        """The grid import to allow if this interval's demand turns out to be `demand`."""

    def idle_up_to(self, situation: Situation) -> float:
        """A demand up to which nothing is discharged. Knowing it spares most solves."""

    def ratio(self, situation: Situation) -> float | None:
        """No interval still to come will exceed max(peak, ratio x today's offline peak or floor).

        None if the policy can make no such promise.
        """
