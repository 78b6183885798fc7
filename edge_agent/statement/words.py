"""What a statement says in sentences: its summary, and all that limits its figures."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from typing import Any

from edge_agent.statement.billing import Bills
from edge_agent.statement.history import History
from edge_agent.tariff.periods import spoken
from edge_agent.tariff.prices import money

WORTH_SAYING_SHARE = 0.01
"""The summary leaves a smaller flaw in the records to the notes."""
MOST_EDITS = 5
_UNSHAVED = ("seeded", "shadow")
_EDITS = ("settings_changed", "history_forgotten", "peak_set", "clock_set")


def percent(share: float) -> str:
    """Never rounded to all or nothing."""
    if 0 < share < 0.001 or 0.999 < share < 1 - 1e-9:
        return "under 0.1%" if share < 0.5 else "99.9%"
    return f"{share:.1%}".replace(".0%", "%")


def period_words(figures: dict[str, Any]) -> str:
    first, last = date.fromisoformat(figures["first_day"]), date.fromisoformat(figures["last_day"])
    if first.day == 1 and last.day > 27 and (first.year, first.month) == (last.year, last.month):
        return f"{first:%B %Y}"
    return f"{first.day} {first:%B %Y} to {last.day} {last:%B %Y}"


def headline(figures: dict[str, Any]) -> str:
    saving, is_shadow = figures["saving"], figures["kind"] == "shadow"
    demand = [line for line in figures["lines"] if line["kind"] == "demand"]
    if figures["kind"] == "seeded":
        return "The agent was not running"
    if _came_too_late(figures):
        return "The peak was set before the agent could shave it"
    if saving is not None:
        verb = f"{'would have ' * is_shadow}{'saved' if saving > -0.005 else 'added'}"
        amount = money(abs(saving), figures["currency"])
        return f"The battery {verb} {amount}{' to the bill' * (saving <= -0.005)}"
    if not demand:
        return "No billed interval is recorded"
    cut = demand[0]["measured_without"] - demand[0]["measured_with"]
    verb = f"{'would have ' * is_shadow}{'cut' if cut > -0.05 else 'raised'}"
    return f"The battery {verb} the {demand[0]['name']} peak by {abs(cut):,.1f} {demand[0]['unit']}"


def _came_too_late(figures: dict[str, Any]) -> bool:
    """Then a saving of nothing says nothing of the battery."""
    return bool(figures["peaks"]) and all(peak["cause"] in _UNSHAVED for peak in figures["peaks"])


def summary(figures: dict[str, Any]) -> Iterator[str]:
    """The first sentence is the headline, with the period."""
    when, data, is_shadow = period_words(figures), figures["data"], figures["kind"] == "shadow"
    yield f"{headline(figures)} {'from' if ' to ' in when else 'in'} {when}{'' if figures['complete'] else ', so far'}."
    if figures["saving"] is not None and figures["kind"] != "seeded":
        with_storage, without = (
            money(figures[f"total_{side}"], figures["currency"], 2) for side in ("with", "without")
        )
        what = (
            "The bill comes"
            if any(_prices_energy(line) for line in figures["lines"])
            else "Before energy, the bill comes"
        )
        yield f"{what} to {with_storage} with it, and {without} without."
    if _came_too_late(figures):
        yield "For what a whole period would save, run edge-agent backtest."
    elif any(peak["cause"] in _UNSHAVED for peak in figures["peaks"]):
        yield "A peak was set before the agent could shave it, so this is no guide to a whole period."
    if (share := figures["share_of_foresight"]) is not None and figures["saving"] is not None:
        possible = money(figures["total_without"] - figures["total_foresight"], figures["currency"])
        yield f"Perfect foresight would have saved {possible}{f'; this is {share:.0%} of that' * (share >= 0.005)}."
    if is_shadow:
        yield "This is shadow mode: the battery is imagined, and nothing was sent to it."
        yield _verdict(figures["checks"])
    elif data["shadow_share"]:
        yield f"The agent was in shadow mode, which saves nothing, for {percent(data['shadow_share'])} of the time."
    if data["seeded_share"] >= WORTH_SAYING_SHARE:
        yield f"{percent(data['seeded_share'])} of the intervals are from the utility's file."
    if (unsure := data["missing_share"] + data["partial_share"] + data["estimated_share"]) >= WORTH_SAYING_SHARE:
        yield f"{percent(unsure)} of the intervals are missing or estimated, so the utility's bill will differ."
    yield from figures["unpriced"]


def _prices_energy(line: dict[str, Any]) -> bool:
    return line["kind"] == "energy" and line["cost_with"] is not None


def _verdict(checks: list[dict[str, Any]]) -> str:
    failed, unsure = (
        ", ".join(dict.fromkeys(check["name"].lower() for check in checks if check["ok"] is ok)) for ok in (False, None)
    )
    if failed:
        return f"It is not ready to go live: see the checks on {failed}."
    if unsure:
        return f"The meter and the data look right. Before going live, see the checks on {unsure}."
    return "The meter and the data look right: go live."


def notes(figures: dict[str, Any], history: History, drawn: Bills) -> Iterator[str]:
    yield from _of_records(figures, history)
    yield from _of_prices(figures, history, drawn)
    yield from _of_charges(history, drawn)
    edits = [each for each in history.events if each.event in _EDITS and each.time_s >= history.from_s]
    for event in edits[-MOST_EDITS:]:
        yield f"On {history.minute(event.time_s)}{f', by {event.who}' * bool(event.who)}: {event.message}."
    if len(edits) > MOST_EDITS:
        yield f"The history or the clock was changed {len(edits) - MOST_EDITS:,} more times: see edge-agent events."
    yield "The bills are worked out from the agent's meter and today's site file, without taxes."


def _of_records(figures: dict[str, Any], history: History) -> Iterator[str]:
    data = figures["data"]
    if not figures["complete"]:
        yield (
            f"The period has not ended. The figures run to {history.minute(history.to_s)}, with demand and fixed "
            "charges in full, and a later peak can change them."
        )
    first_s, last_s = history.starts_s[0], history.starts_s[-1] + history.hours.interval_s
    flaws = {
        "missing": (
            f"are missing; the records run from {history.minute(first_s)} to {history.minute(last_s)}. Their energy is "
            "left out, and a higher peak in them would take away some or all of the saving. To fill them, give the "
            "utility's file to edge-agent seed"
        ),
        "partial": "were seen only in part, and count only for that part",
        "estimated": "are estimated, mostly from the meter's counter across a gap",
        "seeded": "are from the utility's file. A peak among them stands",
    }
    for kind, said in flaws.items():
        if share := data[f"{kind}_share"]:
            yield f"{percent(share).capitalize()} of the intervals {said}."
    if history.kind == "shadow":
        yield "The imagined battery follows each command at once, and is full when each day's billed hours begin."
        if any(history.sources[start_s] == "live" for start_s in history.starts_s):
            yield "The agent was in control for part of the period, and that part is as it was measured."
    elif data["shadow_share"]:
        yield f"The agent was in shadow mode for {percent(data['shadow_share'])} of the time. A peak then stands."


def _of_prices(figures: dict[str, Any], history: History, drawn: Bills) -> Iterator[str]:
    tariff = history.tariff
    if not tariff.is_priced:
        yield "Nothing is priced: give each [[charge]] of the site file its price_per_kw."
        return
    if not tariff.energy:
        yield "The site file has no [[energy]] prices, so the energy that the battery loses or moves is not priced."
    if any(spec.fuel_cell for spec in history.site.file.specs):
        yield "The battery's figures include the fuel cell. Its fuel is not priced, and must be taken off the saving."
    if wear_cost := figures["storage"]["wear_cost"]:
        yield f"Wear is not on the bill. At the site file's price it comes to {money(wear_cost, tariff.currency)}."
    if (tariff.has_tiers or tariff.terms.rebates) and (figures["data"]["missing_share"] or not figures["complete"]):
        yield "With part of the period's energy, fewer kWh reach a tier or a rebate than on the utility's bill."
    metered, without = (sum(bill.total for bill in bills) for bills in (drawn.metered, drawn.without))
    if history.kind == "shadow" and abs(metered - without) > WORTH_SAYING_SHARE * abs(figures["saving"]) + 0.005:
        yield f"The real battery also ran. As metered, the bill is {money(metered, tariff.currency)}."


def _of_charges(history: History, drawn: Bills) -> Iterator[str]:
    lines = [line for bill in drawn.with_storage for line in bill.lines]
    for charge in history.tariff.charges:
        own = [line for line in lines if line.charge == charge.name]
        if not own:
            yield f"The charge {charge.name} is left out: none of its hours are recorded in this period."
            continue
        if charge.form:
            yield f"The charge {charge.name} bills {charge.form}."
        if charge.billing == "day":
            yield f"The charge {charge.name} is billed by the day. Its peaks in the bill are the mean of the days'."
        elif charge.billing == "year":
            part = "The statement covers that year" if history.hours.billing == "year" else "A twelfth of it is counted"
            yield f"The charge {charge.name} bills the peak of {spoken(own[0].period)}. {part}, on the peak so far."
        if charge.price.ratchet:
            yield (
                f"The charge {charge.name} has a ratchet. It looks back only on the periods that were recorded, seeded "
                "or entered with set-peak, and what this period's cut saves on later bills is not counted."
            )
    if (lacking := _without_reactive(history)) and _has_power_factor(history):
        yield f"{lacking:,} intervals have no reactive power, so the load's stated power factor stands in."
    if drawn.foresight is None:
        yield "Perfect foresight is left out: it was too slow, or could not be solved."


def unpriced(history: History, drawn: Bills) -> Iterator[str]:
    """What the tariff bills and the statement cannot."""
    if drawn.energy_problem:
        yield f"Energy cannot be priced, and is left out: {drawn.energy_problem}."
    if (lacking := _without_reactive(history)) and not _has_power_factor(history):
        yield (
            f"The charge on kVA cannot be priced in full: {lacking:,} intervals have no reactive power, and count only "
            "their kW. State the load's power_factor under [tariff]."
        )


def _without_reactive(history: History) -> int:
    if history.tariff.reactive_charge is None:
        return 0
    return sum(history.real[start_s].reactive_kvarh is None for start_s in history.starts_s)


def _has_power_factor(history: History) -> bool:
    return any(charge.measure.quantity.power_factor for charge in history.tariff.charges)
