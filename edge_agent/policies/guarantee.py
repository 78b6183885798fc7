"""Turns a policy's ratio for today's window into one for the billing period."""

from __future__ import annotations

from collections.abc import Sequence

from edge_agent.accounts.ledger import Ledger
from edge_agent.pmd.problem import Problem, yardstick
from edge_agent.policies.base import Situation
from edge_agent.tariff.charge import Slot

MEASUREMENT_SHARE = 0.005
"""Demand is outside its bounds only by more than this share of the upper one, a meter's own error."""


def best_possible_kwh(ledger: Ledger, slot: Slot, situation: Situation) -> float:
    """The period's hindsight-optimal peak so far, or the floor. Later demand can only raise it."""
    return max(ledger.earlier_hindsight_kwh(slot), yardstick(situation.problem, situation.past))


def period_ratio(ledger: Ledger, slot: Slot, situation: Situation, window_ratio: float) -> float:
    """The most that the period's peak can be, over its hindsight optimum, when this window closes.

    The peak already set stays. A later interval is within `window_ratio` of today's optimum, and
    within the upper bound in any case, since charging stays under the peak.
    """
    best_kwh = best_possible_kwh(ledger, slot, situation)
    return max(situation.peak / best_kwh, min(window_ratio, situation.problem.high / best_kwh), 1.0)


def worst_peak_kwh(ledger: Ledger, slot: Slot, situation: Situation, window_ratio: float) -> float:
    """The most that the period's peak can be when this window closes.

    The hindsight optimum only rises with demand, so it is highest if all that is to come is at the upper bound.
    """
    problem, past = situation.problem, situation.past
    hardest = (*past, *[problem.high] * (problem.slots - len(past)))
    best_kwh = max(ledger.earlier_hindsight_kwh(slot), yardstick(problem, hardest))
    return max(situation.peak, min(window_ratio * best_kwh, problem.high))


def bounds_breach(problem: Problem, demands: Sequence[float]) -> float | None:
    """The first of `demands` that is outside the bounds, if any."""
    slack = MEASUREMENT_SHARE * problem.high
    return next((kwh for kwh in demands if not problem.low - slack <= kwh <= problem.high + slack), None)
