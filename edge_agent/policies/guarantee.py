"""What a policy guarantees for a billing period: as the period opens, and in each of its windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.pmd import optimal_ratio
from edge_agent.pmd.problem import Problem, yardstick
from edge_agent.policies.base import Situation
from edge_agent.policies.blocks import MAX_EXACT_SLOTS
from edge_agent.policies.clamp import Clamp
from edge_agent.policies.situations import situation_at
from edge_agent.tariff.charge import Slot
from edge_agent.tuning import planning as tuning

MEASUREMENT_SHARE = 0.005
"""Demand is outside its bounds only by more than this share of the upper one, a meter's own error."""


class Guarantee(NamedTuple):
    """The period's peak will be at most `ratio` x max(the peak of perfect foresight, `floor_kwh`).

    Attributes:
        problem: Each window must keep within its bounds, and open with its capacity. None where the ratio follows
            from the storage's rating alone. Such a ratio needs no premise, and promises no cut.
    """

    ratio: float
    floor_kwh: float
    problem: Problem | None


def period_guarantee(
    accounts: Accounts, slot: Slot, follows_advice: bool, ratio_limit: float | None
) -> Guarantee | None:
    """Work it out in the first interval that the guaranteed charge bills. Return None while there are no bounds."""
    situation = situation_at(accounts, slot, accounts.store.usable_kwh)
    if situation is None or not situation.is_lead:
        return None
    ledger, own = accounts.lead(slot)
    slots = ledger.charge.most_slots(ledger.charge.period_at(slot.start_s))
    problem = replace(situation.problem, slots=slots, capacity=accounts.store.usable_kwh)
    floor_kwh = max(problem.floor, ledger.floor_kwh(own))
    limit = Clamp(ratio_limit).limit(situation) if follows_advice else None
    if slots <= MAX_EXACT_SLOTS and not accounts.refills_inside_windows(ledger, slot):
        if limit and limit.floor:
            return Guarantee(limit.ratio, max(limit.floor, floor_kwh), problem)
        if limit or not follows_advice:
            return Guarantee(max(optimal_ratio(problem), limit.ratio if limit else 1.0), floor_kwh, problem)
    # The import never passes the load's own peak, and no foresight can take more than the rating off that.
    last_period = ledger.last_period(own)
    floor_kwh = max(floor_kwh, tuning.FLOOR_OF_LAST_PERIOD * last_period.floor if last_period else 0.0)
    return Guarantee(1 + problem.rate / floor_kwh, floor_kwh, None)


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
