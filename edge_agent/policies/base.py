"""The interface that every policy implements. Quantities are in kWh per interval."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, cast

from edge_agent.accounts.ledger import LEAST_HISTORY, History
from edge_agent.forecast.horizon import Horizon
from edge_agent.pmd import Problem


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
        peak: The billing period's peak so far, or the least that it will be billed for.
        others: The same for each other charge that bills this interval.
        is_lead: Whether this is the charge that the bound covers.
        outlook: Reads the accounts when it is first called, so call it before handing this to another thread.
        stands_alone: Whether each window has one full store to itself, as in the paper. It has not under several
            charges, nor where perfect foresight could recharge inside a window.
        last_period: A problem with the bounds of the windows before this period, and their optimum as its floor.
            None if there were too few of them.
    """

    problem: Problem
    past: tuple[float, ...]
    energy_left: float
    peak: float
    history: History | None = None
    foresight: Foresight | None = None
    others: tuple[Situation, ...] = ()
    is_lead: bool = True
    outlook: Callable[[], Horizon] | None = None
    stands_alone: bool = True
    last_period: Problem | None = None

    @property
    def least_peak(self) -> float:
        """Demand up to this raises no charge."""
        return min(each.peak for each in (self, *self.others))

    @property
    def has_history(self) -> bool:
        return self.history is not None and self.history.whole_windows >= LEAST_HISTORY

    @property
    def slots_left(self) -> int:
        return self.problem.slots - len(self.past)

    @property
    def even_share(self) -> float:
        """The discharge that the store can give in every interval that is left."""
        return min(self.problem.rate, self.energy_left / self.slots_left)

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


class Tolerant(Protocol):
    """A policy whose level is partly a preference, which is not always worth running ahead for."""

    def allowed(self, situation: Situation, demand: float) -> float:
        """The import that still keeps the guarantee, if a sudden rise takes this interval's demand to `demand`."""

    def tolerated(self, situation: Situation) -> float:
        """The import under which such a rise is cheaper to suffer than to guard against."""


def as_tolerant(policy: Policy | None) -> Tolerant | None:
    """Every plan asks this, and `isinstance` on a protocol would cost more than the rest of a simple plan."""
    return cast(Tolerant, policy) if hasattr(policy, "tolerated") else None
