"""Why an interval got the discharge that it did, in sentences."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.daemon.agent import Agent
from edge_agent.errors import UserError
from edge_agent.forecast.usage import prices_ahead
from edge_agent.policies.guarantee import MEASUREMENT_SHARE
from edge_agent.policies.registry import POLICIES
from edge_agent.status.plan_words import step_in_words
from edge_agent.tariff.charge import DemandCharge, Slot
from edge_agent.tariff.prices import money
from edge_agent.tuning import loop as tuning

IDLE_SHARE = 1e-3
"""Of the usable energy: less than this in an interval is not worth a sentence."""

_CAUSES = {
    "override": "An operator's override replaced the policy for some of it: see edge-agent events.",
    "meter": "The meter was lost for some of it, and nothing is discharged without one.",
    "storage": "A battery was unavailable, or not following its setpoint, for some of it.",
    "rating": "At times the battery was at its rated power.",
    "device": "At times the device's own limit held the battery back.",
    "energy": "At times the battery was tapering, with its energy nearly spent.",
    "export": "At times the battery was held to the load, so that nothing was exported.",
    "replan": "It was planned again, since the energy, the power, the prices or the period's peak changed.",
}


async def explain(agent: Agent, time_s: float | None) -> dict[str, Any]:
    """The interval that holds `time_s`, or else the open one."""
    cycle, accounts = agent.controller.cycle, agent.controller.accounts
    charge, trades = accounts.charge, cycle.trades
    if cycle.interval is None or cycle.plan is None:
        raise UserError("the agent does not know the time yet: set the gateway's clock, or wait for its first poll")
    slot = cycle.interval.slot if time_s is None else charge.slot_at(max(time_s, 0))
    is_open = slot.start_s == cycle.interval.slot.start_s
    if is_open:
        interval, demand_kwh = cycle.interval.so_far(), cycle.projected_kwh
        outcome = None if demand_kwh is None else cycle.plan.outcome(demand_kwh, cycle.causes)
    else:
        span = (slot.start_s, slot.end_s, agent.shadow)
        found, outcomes = await agent.persistence.recorder.call(lambda db: (db.intervals(*span), db.outcomes(*span)))
        if not found:
            raise UserError(
                f"nothing was recorded at {charge.local(slot.start_s):%Y-%m-%d %H:%M}: see edge-agent history"
            )
        interval, demand_kwh, outcome = found[0], found[0].demand_kwh, outcomes[0] if outcomes else None

    lines = [_what_happened(charge, interval, demand_kwh, is_open)]
    known_s = interval.seen_s + interval.filled_s
    if is_open and cycle.interval.unknown_s > (1 - tuning.WHOLE_SHARE) * charge.interval_s:
        lines.append(f"Only {_length(known_s)} of it has been seen, and the rest is taken to be at the present load.")
    if outcome and not is_open and interval.quality == "partial":
        # The level and the target that were kept are for the demand that was seen, as if it were all.
        lines += [
            "The agent steered as if the unseen part were at the load that it saw.",
            *_causes(outcome),
        ]
        outcome = None
    elif outcome and demand_kwh is not None:
        policy, lead = agent.policy_name, accounts.lead(slot)[0].charge.name
        if accounts.tariff.unproved:
            lines += _forms(accounts, slot, accounts.reactive_kvarh if is_open else interval.reactive_kvarh)
        elif len(accounts.ledgers) > 1:
            billing = " and ".join(ledger.charge.name for ledger, _ in accounts.active(slot))
            lines.append(f"It is billed by {billing}. The bound covers {lead}.")
        # Outside the hours of that charge, advice decides for every policy that has a bound.
        entry, is_other_charge = POLICIES[policy], outcome.charge != lead and len(accounts.ledgers) > 1
        is_advised = entry.follows_advice or (entry.is_proved and is_other_charge)
        lines += _reasons(charge.interval_h, outcome, demand_kwh, policy, is_advised)
    elif trades and slot.window_open_s is None:
        lines.append(f"It is outside the {charge.window} window, so it could set no peak.")
    elif is_open and agent.conditions.mode != "shaving":
        lines.append(f"The agent is in {agent.conditions.mode} mode: {agent.conditions.reason}.")
    elif slot.window_open_s is None:
        lines.append(f"It is outside the {charge.window} window, so the policy asked for nothing.")
    else:
        lines.append("The policy made no decision: the agent was stopped, had no bounds yet, or had no battery.")
    for call in accounts.calls:
        if call.start_s <= slot.start_s < call.end_s:
            lines.append(f"It is in a called event: {call.in_words(charge)}.")
    if interval.supplied_kvarh:
        lines.append(f"The battery was told to supply {interval.supplied_kvarh:,.1f} kvarh, which spends no energy.")
    plan = agent.status()["plan"] if is_open else None
    if plan:
        lines.append(f"Just now {plan['why']}.")
        lines += [f"Planned: {step_in_words(step, accounts.tariff.currency)}." for step in plan["steps"]]
    elif trades and not is_open:
        lines += _in_money(accounts, interval)
    elif interval.storage_kwh < -IDLE_SHARE * accounts.store.usable_kwh and accounts.recharge:
        lines.append("The battery was recharging, which the agent does only in headroom that raises no peak.")
    if agent.shadow:
        lines.append("This is shadow mode: the battery in it is imagined, and nothing was sent.")
    return {
        "timestamp": charge.local(slot.start_s).isoformat(),
        "open": is_open,
        "level_kw": outcome.level_kwh / charge.interval_h if outcome else None,
        "target_kw": outcome.target_kwh / charge.interval_h if outcome else None,
        "storage_kw": interval.storage_kwh / charge.interval_h,
        "explanation": lines,
    }


def _what_happened(charge: DemandCharge, interval: Interval, demand_kwh: float | None, is_open: bool) -> str:
    hours, start = charge.interval_h, f"The interval from {charge.local(interval.start_s):%Y-%m-%d %H:%M}"
    if is_open:
        heading = "" if demand_kwh is None else f", and its load is heading for {demand_kwh / hours:,.1f} kW"
        return f"{start} is still open{heading}. The battery has given {interval.storage_kwh:,.2f} kWh so far."
    if interval.quality == "partial":
        known_s = interval.seen_s + interval.filled_s
        mean = f" The load then averaged {interval.demand_kwh * 3600 / known_s:,.1f} kW." if known_s else ""
        return (
            f"{start} was seen for only {_length(known_s)} of its {charge.interval_minutes} min.{mean} The battery "
            f"gave {interval.storage_kwh:,.2f} kWh. The interval's import is not known, but was at least "
            f"{interval.measured_kwh / hours:,.1f} kW."
        )
    return (
        f"{start} averaged {interval.demand_kwh / hours:,.1f} kW of load. The battery gave "
        f"{interval.storage_kwh / hours:,.1f} kW, which left {interval.grid_kwh / hours:,.1f} kW of import."
        + " A gap in it was estimated."
        * (interval.quality == "estimated")
    )


def _length(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"


def _forms(accounts: Accounts, slot: Slot, reactive_kvarh: float | None) -> Iterator[str]:
    for ledger, _ in accounts.active(slot):
        yield f"The charge {ledger.charge.name} bills {ledger.charge.form or 'the highest kW'}."
    if reactive_kvarh is not None:
        yield f"The reactive power averages {reactive_kvarh / accounts.charge.interval_h:,.1f} kvar."
    yield "The level below is the real power that this leaves for the interval. No guarantee holds for such a tariff."


def _in_money(accounts: Accounts, interval: Interval) -> Iterator[str]:
    tariff, wear_cost = accounts.tariff, accounts.trading_wear_cost
    prices = prices_ahead(accounts, interval.start_s).per_kwh
    if not tariff.prices_energy or tariff.price_problem(interval.start_s):
        return
    now, least, most, wear = (
        money(each, tariff.currency, 3) for each in (prices[0], prices.min(), prices.max(), wear_cost)
    )
    yield f"A kWh cost {now} then, and {least} to {most} in the day ahead. Wear costs {wear} for each one delivered."
    kwh, cost = (
        interval.storage_kwh,
        money(abs(interval.demand_kwh - interval.grid_kwh) * prices[0], tariff.currency, 2),
    )
    if kwh > IDLE_SHARE * accounts.store.usable_kwh:
        yield f"Discharging {kwh:,.1f} kWh saved {cost} of import, before wear."
    elif -kwh > IDLE_SHARE * accounts.store.usable_kwh:
        yield f"Charging {-kwh:,.1f} kWh cost {cost} of import."


def _reasons(hours: float, outcome: Outcome, demand_kwh: float, policy: str, is_advised: bool) -> Iterator[str]:
    level = f"The level was {outcome.level_kwh / hours:,.1f} kW"
    if not outcome.solved:
        yield f"{level}, held from before, since no plan had been solved."
    elif abs(outcome.level_kwh - outcome.peak_before_kwh) <= 1e-6 * outcome.high_kwh:
        yield f"{level}, the peak that the period had already set: going under it would save nothing."
    elif POLICIES[policy].trades:
        yield f"{level}: on similar earlier days, that gave the lowest expected bill within the ratio limit."
    elif is_advised:
        yield (
            f"{level}: with {outcome.energy_left_kwh:,.1f} kWh left, that gave the lowest expected demand charge on "
            "similar earlier days, within the ratio limit."
        )
    elif not POLICIES[policy].is_proved:
        yield f"{level}, by the rule of {policy}."
    else:
        yield (
            f"{level}. Any lower, and the {outcome.energy_left_kwh:,.1f} kWh left might not cover the rest of the "
            f"window, if demand went as high as {outcome.high_kwh / hours:,.0f} kW."
        )
    if outcome.target_kwh > 0:
        cut_short = demand_kwh - outcome.target_kwh > outcome.level_kwh + 1e-6 * outcome.high_kwh
        limit = ", all that the battery could give" if cut_short else ""
        yield f"The policy therefore asked for an average of {outcome.target_kwh / hours:,.1f} kW{limit}."
    else:
        asked = "no shaving" if POLICIES[policy].trades else "nothing"
        yield f"The load was not above that, so the policy asked for {asked}."
    slack_kwh = MEASUREMENT_SHARE * outcome.high_kwh
    if not outcome.low_kwh - slack_kwh <= demand_kwh <= outcome.high_kwh + slack_kwh:
        yield (
            f"The load was outside the bounds of {outcome.low_kwh / hours:,.0f} to {outcome.high_kwh / hours:,.0f} kW."
        )
    yield from _causes(outcome)


def _causes(outcome: Outcome) -> list[str]:
    return [_CAUSES[cause] for cause in outcome.causes.split(",") if cause in _CAUSES]
