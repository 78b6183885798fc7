"""The online algorithms: pCR-PMD at a given ratio, and its anytime-optimal form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from edge_agent.pmd.problem import Problem, imports, require_finite, widened, yardstick
from edge_agent.pmd.worst_case import TOLERANCE, least_ratio, worst_need


@dataclass(frozen=True)
class Decision:
    """The answer for one slot, in kWh per slot.

    Attributes:
        discharge: Never above the demand, the rate limit or the energy left.
        ratio: The window's peak, `prior_peak` included, will be at most this many times
            max(offline peak, floor). Infinite if that can be zero while the peak is not.
        level: Demand above this is discharged, and demand below it is left alone.
        within_bounds: False once a demand has left the bounds. Earlier ratios have then lapsed,
            and this one is for bounds widened to hold every demand so far.
    """

    discharge: float
    ratio: float
    level: float
    within_bounds: bool


@dataclass(frozen=True)
class Position:
    """Where a window stands when the demand of its current slot, `seen[-1]`, is known."""

    problem: Problem
    seen: Sequence[float]
    incurred_peak: float
    energy_left: float
    within_bounds: bool

    @classmethod
    def after(cls, problem: Problem, seen: Sequence[float], incurred_peak: float, energy_left: float) -> Position:
        holding = widened(problem, seen)
        within_bounds = problem.low <= min(seen) and max(seen) <= max(problem.high, 0.0)
        return cls(holding, seen, incurred_peak, max(energy_left, 0.0), within_bounds)

    def decide(self, level: float, ratio: float) -> Decision:
        """Discharge down to `level`, but not under the peak that is already incurred."""
        level = max(level, self.incurred_peak)
        discharge = min(max(self.seen[-1] - level, 0.0), self.problem.rate, self.energy_left)
        return Decision(discharge, ratio, level, self.within_bounds)


@lru_cache(maxsize=256)
def optimal_ratio(problem: Problem) -> float:
    """The best competitive ratio of any online algorithm (Theorem 2).

    ratio = max over n and x in [low, high]^n of (sum of x_i - c) / (sum of v(x^i)), at least 1
    """
    return least_ratio(widened(problem, []), [], problem.capacity)


def step(
    problem: Problem,
    demands: Sequence[float],
    discharges: Sequence[float],
    prior_peak: float = 0.0,
    *,
    energy_left: float | None = None,
    deplete: bool = False,
) -> Decision:
    """One slot of the anytime-optimal pCR-PMD algorithm (Algorithms 2 and 3).

        discharge = [d_t - ratio_t * v(d^t)]+

    where ratio_t is the least ratio that the energy left can keep in every future.

    Args:
        problem: The window.
        demands: Every demand up to and including this slot's, in kWh.
        discharges: The discharge made in each earlier slot, in kWh.
        prior_peak: The billing period's peak from earlier windows (the monthly rule).
        energy_left: What the store can still deliver, if less than c minus `discharges`.
        deplete: Also spend the energy that no future needs at this ratio.
    """
    position = locate(problem, demands, discharges, prior_peak, energy_left)
    return depleting_decision(position) if deplete else anytime_decision(position)


def pursuit_step(
    problem: Problem,
    demands: Sequence[float],
    discharges: Sequence[float],
    ratio: float,
    prior_peak: float = 0.0,
) -> Decision:
    """One slot of pCR-PMD(ratio) (Algorithm 1): discharge = [d_t - ratio * v(d^t)]+.

    The store can run out when `ratio` is below `optimal_ratio(problem)`. The decision then stays
    within c, and its `ratio` is only the one pursued. The other arguments are those of `step`.
    """
    if not 1.0 <= ratio < math.inf:
        raise ValueError(f"ratio must be finite and at least 1, not {ratio!r}")
    return pursuit_decision(locate(problem, demands, discharges, prior_peak), ratio)


def anytime_decision(position: Position) -> Decision:
    # Searching up from 1 and then taking the incurred peak equals the paper's search up from
    # incurred / v, and stays defined when v is zero or that peak is above the upper bound.
    ratio = least_ratio(position.problem, position.seen, position.energy_left, position.seen[-1])
    return pursuit_decision(position, ratio)


def pursuit_decision(position: Position, ratio: float) -> Decision:
    offline = yardstick(position.problem, position.seen)
    level = ratio * offline if math.isfinite(ratio) else 0.0
    return position.decide(level, max(ratio, incurred_ratio(position.problem, position.incurred_peak, offline)))


def depleting_decision(position: Position) -> Decision:
    least = anytime_decision(position)
    problem, demand = position.problem, position.seen[-1]
    if math.isfinite(least.ratio):
        kept = worst_need(problem, position.seen, least.ratio)
    else:  # No need can be worked out for an infinite ratio, so keep all that later slots could use.
        kept = (problem.slots - len(position.seen)) * min(problem.high, problem.rate)
    discharge = min(position.energy_left - kept, demand, problem.rate)
    if discharge <= least.discharge:
        return least
    return Decision(discharge, least.ratio, demand - discharge, least.within_bounds)


def incurred_ratio(problem: Problem, peak: float, offline: float) -> float:
    """peak / offline, at least 1, and not thrown by rounding when both are about zero."""
    if peak <= offline + TOLERANCE * problem.high:
        return 1.0
    return peak / offline if offline > 0 else math.inf


def locate(
    problem: Problem,
    demands: Sequence[float],
    discharges: Sequence[float],
    prior_peak: float,
    energy_left: float | None = None,
) -> Position:
    """Check the arguments of a step and reduce them to a position."""
    seen = imports(problem, demands)
    if len(discharges) != len(seen) - 1:
        raise ValueError(
            f"got {len(seen)} demands and {len(discharges)} discharges: "
            "give every demand up to this slot's, and one discharge for each earlier slot"
        )
    require_finite("discharges, prior_peak and energy_left", [*discharges, prior_peak, energy_left or 0.0])
    peak = max([prior_peak, 0.0, *(demand - given for demand, given in zip(seen, discharges, strict=False))])
    planned = problem.capacity - math.fsum(max(given, 0.0) for given in discharges)
    left = planned if energy_left is None else min(planned, energy_left)
    return Position.after(problem, seen, float(peak), left)
