"""What the economic policy expects to do in the day ahead, and why, in money."""

from __future__ import annotations

from itertools import groupby
from typing import Literal, NamedTuple

from edge_agent.policies.economic import Economic
from edge_agent.policies.orders import Orders
from edge_agent.policies.prospect import Prospect

IDLE_SHARE = 0.01
"""Of the rate limit: less than this is not worth showing."""

Action = Literal["charge", "hold", "sell", "shave"]


class Step(NamedTuple):
    """Intervals in a row with one action, counted from the open one.

    Attributes:
        kwh: Discharge less charge.
        value: What that takes off the cost of energy, after wear. Charging adds to it, so is negative.
        energy: In store at the end.
    """

    first: int
    end: int
    action: Action
    kwh: float
    value: float
    energy: float


class DayAhead(NamedTuple):
    """`reserve` is what the open interval keeps for peaks."""

    steps: list[Step]
    reserve: float
    is_for_the_bound: bool


def day_ahead(policy: Economic, prospect: Prospect, now: Orders, load: float) -> DayAhead:
    """On the mean of the scenarios. A real day will differ, and is planned again in each interval."""
    later, loads, reserve = policy.ahead(prospect, load)
    energy, singles, bound_needs = prospect.energy, [], max(prospect.energy - now.most, 0.0)
    for number, (orders, expected) in enumerate(zip([now, *later[1:]], loads, strict=True)):
        orders = orders._replace(most=energy - bound_needs)
        kwh, least = orders.storage(expected, energy), IDLE_SHARE * orders.model.rate
        action: Action = "charge" if kwh < -least else "sell" if kwh > least else "hold"
        if action == "sell" and orders.shaved(expected, energy) >= kwh:
            action = "shave"
        energy = orders.model.after(energy, kwh)
        singles.append(Step(number, number + 1, action, kwh, _value(prospect, number, expected, kwh), energy))
    steps = []
    for action, run in groupby(singles, lambda step: step.action):
        alike = list(run)
        kwh, value = sum(step.kwh for step in alike), sum(step.value for step in alike)
        steps.append(Step(alike[0].first, alike[-1].end, action, kwh, value, alike[-1].energy))
    return DayAhead(steps, max(reserve, bound_needs), bound_needs > reserve)


def _value(prospect: Prospect, number: int, load: float, kwh: float) -> float:
    less_import = max(load, 0.0) - max(load - kwh, 0.0)
    saved = less_import * prospect.prices[number] + (kwh - less_import) * prospect.export_prices[number]
    above = prospect.called_above[number]
    saved += prospect.called[number] * (max(load - above, 0.0) - max(load - kwh - above, 0.0))
    return float(saved - prospect.wear_cost * max(kwh, 0.0))
