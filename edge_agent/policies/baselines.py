"""The paper's baselines, and the simple rules that users would run instead. None promises a ratio.

The paper's four threshold rules ignore the billing period's peak, as they do there.
"""

from __future__ import annotations

from collections.abc import Callable

from edge_agent.pmd import Problem, offline_peak
from edge_agent.policies.base import Foresight, Situation

TUNING_WINDOWS = 30
LOOK_AHEAD_SHARE = 0.25


class _Rule:
    def idle_up_to(self, situation: Situation) -> float:
        return 0.0

    def ratio(self, situation: Situation) -> float | None:
        return None


class Threshold(_Rule):
    """Discharges whatever is above a level that does not depend on this interval's demand."""

    def __init__(self, level: Callable[[Situation], float]) -> None:
        self._level = level

    def level(self, situation: Situation, demand: float) -> float:
        return self._level(situation)

    def idle_up_to(self, situation: Situation) -> float:
        return self._level(situation)


def offline_level(situation: Situation) -> float:
    """Today's optimum. Defended each day, it gives the period's optimum too."""
    return max(_foresight(situation).offline_peak, situation.peak)


def average_offline_level(situation: Situation) -> float:
    return _foresight(situation).mean_offline_peak


def middle_of_bounds(situation: Situation) -> float:
    return (situation.problem.low + situation.problem.high) / 2


def tuned_level(situation: Situation) -> float:
    """The one threshold that would have given the last 30 windows their lowest peak."""
    return max(max(_earlier_peaks(situation)[-TUNING_WINDOWS:], default=middle_of_bounds(situation)), situation.peak)


def yesterdays_level(situation: Situation) -> float:
    return max(max(_earlier_peaks(situation)[-1:], default=middle_of_bounds(situation)), situation.peak)


class EqualDischarge(_Rule):
    """Eql_Dis: c / T in every slot."""

    def level(self, situation: Situation, demand: float) -> float:
        return max(demand - situation.problem.capacity / situation.problem.slots, 0.0)


class EqualShare(_Rule):
    """Eql_Per: the same share of each demand, which is c over the mean energy of a window."""

    def level(self, situation: Situation, demand: float) -> float:
        energy = _foresight(situation).mean_energy
        return demand * max(1 - situation.problem.capacity / energy, 0.0) if energy else 0.0


class RecedingHorizon(_Rule):
    """RHC: knows the next quarter of the window exactly, and puts the rest at `share` of the way up the bounds."""

    def __init__(self, share: float) -> None:
        self._share = share

    def level(self, situation: Situation, demand: float) -> float:
        problem, left = situation.problem, situation.slots_left
        known = [demand, *_foresight(situation).ahead][: min(max(round(LOOK_AHEAD_SHARE * problem.slots), 1), left)]
        assumed = [problem.low + self._share * (problem.high - problem.low)] * (left - len(known))
        rest = Problem(left, situation.energy_left, problem.rate, 0, 0)
        return max(offline_peak(rest, known + assumed), situation.peak)


def _earlier_peaks(situation: Situation) -> tuple[float, ...]:
    return situation.history.peaks if situation.history else ()


def _foresight(situation: Situation) -> Foresight:
    assert situation.foresight, "only a back-test runs a policy that sees the future"
    return situation.foresight
