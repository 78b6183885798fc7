"""Why an interval's import was not lower."""

from __future__ import annotations

from edge_agent.accounts.interval import Interval
from edge_agent.accounts.outcome import Outcome
from edge_agent.statement.history import History
from edge_agent.statement.modes import FAULTY

CAUSES = {
    "override": "An override",
    "fault": "A fault",
    "stopped": "A gap",
    "shadow": "Shadow mode",
    "seeded": "Seeded",
    "learning": "Still learning",
    "empty": "Empty",
    "rating": "At its rating",
    "charging": "Charging",
    "late": "A late rise",
    "policy": "The policy's choice",
    "paid": "Already billed",
    "stated": "From a bill",
    "unknown": "Not known",
}
"""Each with its title. Where a reading spans several intervals, the first that one of them has explains it."""
CLOSE_SHARE = 0.02
"""Of a level, of the rated power or of the usable energy: within this, it has been reached."""
BRIEF_SHARE = 0.02
"""Of an interval: a fault this short, as a missed reading, does not explain its import."""

Why = tuple[str, str]


def why_not_lower(history: History, charge: str, start_s: int) -> Why:
    """One of CAUSES, and a sentence."""
    source, row, outcome = history.sources[start_s], history.rows[start_s], history.outcomes.get(start_s)
    if source == "seeded":
        return "seeded", "The agent was not running. The figure is from the utility's file."
    if source == "shadow" and history.kind != "shadow":
        return "shadow", "The agent was in shadow mode, so it sent nothing to the battery."
    if outcome and outcome.charge == charge and _held_what_was_paid_for(row, outcome):
        paid_kw = outcome.peak_before_kwh / history.hours.interval_h
        return "paid", f"It was held to about {paid_kw:,.1f} kW, which an earlier peak or a minimum had already set."
    if interruption := _interruption(history, row, outcome):
        return interruption
    if outcome is None:
        spells = history.modes.spells(start_s, start_s + row.length_s)
        if any(spell.mode == "idle" for spell in spells):
            return "learning", "The agent was still learning the site's range of demand, and only watched."
        return "unknown", "No decision is kept for that interval."
    return _limit(history, row, outcome)


def _held_what_was_paid_for(row: Interval, outcome: Outcome) -> bool:
    aimed_at_it = outcome.level_kwh <= outcome.peak_before_kwh * (1 + 1e-6)
    return row.grid_kwh <= outcome.peak_before_kwh * (1 + CLOSE_SHARE * aimed_at_it)


def _interruption(history: History, row: Interval, outcome: Outcome | None) -> Why | None:
    spells = sorted(history.modes.spells(row.start_s, row.start_s + row.length_s), key=lambda each: -each.seconds)
    causes, brief_s = outcome.causes.split(",") if outcome else [], BRIEF_SHARE * row.length_s
    if override := next((each for each in spells if each.mode == "override"), None):
        return "override", f"An override was in force: {override.reason}."
    if "override" in causes:
        return "override", "An override was in force."
    faults = [each for each in spells if each.mode in FAULTY]
    if (seconds := sum(each.seconds for each in faults)) > brief_s:
        return "fault", f"There was a fault for {_minutes(seconds)}: {faults[0].reason}."
    if (seconds := row.length_s - row.seen_s) > brief_s:
        return "stopped", f"The agent was not running, or could not read the meter, for {_minutes(seconds)}."
    if "storage" in causes and not spells:
        return "fault", "The battery was unavailable, or did not follow its command."
    return None


def _limit(history: History, row: Interval, outcome: Outcome) -> Why:
    store, hours, causes = history.accounts.store, history.hours.interval_h, outcome.causes.split(",")
    level_kw, storage_kw = outcome.level_kwh / hours, row.storage_kwh / hours
    left_kwh = max(outcome.energy_left_kwh - row.discharged_kwh, 0.0)
    is_over = row.grid_kwh > outcome.level_kwh * (1 + CLOSE_SHARE)
    if storage_kw >= store.power_kw * (1 - CLOSE_SHARE):
        return "rating", f"The battery was at its rated {store.power_kw:,g} kW."
    if left_kwh <= CLOSE_SHARE * store.usable_kwh or (is_over and "energy" in causes):
        return "empty", f"The battery ran empty.{_at_opening(history, row)}"
    if "device" in causes:
        return "rating", f"The battery's own limit held it to {storage_kw:,.1f} of its rated {store.power_kw:,g} kW."
    if storage_kw < -CLOSE_SHARE * store.power_kw:
        return "charging", f"The battery was charging, at {-storage_kw:,.1f} kW."
    if is_over:
        return (
            "late",
            f"The load rose too late in the interval for the battery to hold the level of {level_kw:,.1f} kW.",
        )
    if not outcome.solved:
        return "fault", f"No plan was solved in time, so the level of {level_kw:,.1f} kW was held from before."
    return "policy", (
        f"The policy held a level of {level_kw:,.1f} kW, and kept {left_kwh:,.0f} of {store.usable_kwh:,.0f} kWh "
        "in case of a longer or higher load."
    )


def _at_opening(history: History, row: Interval) -> str:
    first = history.outcomes.get(history.hours.slot_at(row.start_s).window_open_s or 0)
    if first is None:
        return ""
    usable_kwh = history.accounts.store.usable_kwh
    return f" It had {first.energy_left_kwh:,.0f} of {usable_kwh:,.0f} kWh when that day's billed hours began."


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds >= 90 else f"{seconds:.0f} s"
