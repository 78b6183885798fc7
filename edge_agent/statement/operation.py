"""How the equipment did, and how complete the records are."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from edge_agent.statement.history import History
from edge_agent.statement.modes import FAULTY
from edge_agent.tariff.tariff import billed_in

NEARLY_FULL_SHARE = 0.98
UNSEEN_SHARE = 0.01
"""Losses are not worked out across more unseen time than this, since the battery may have moved in it."""
_QUALITIES = {"counter": "measured", "power": "measured", "imported": "seeded"}


def data_shares(history: History) -> dict[str, float]:
    """Of the intervals that have closed, and in `shadow_share`, of those that are recorded."""
    total = max((history.to_s - history.from_s) // history.hours.interval_s, len(history.starts_s))
    qualities = (history.real[start_s].quality for start_s in history.starts_s)
    counts = Counter(_QUALITIES.get(quality, quality) for quality in qualities)
    counts["missing"] = total - len(history.starts_s)
    counts["shadow"] = sum(history.sources[start_s] == "shadow" for start_s in history.starts_s)
    kinds = ("measured", "estimated", "partial", "seeded", "missing", "shadow")
    return {"intervals": total} | {f"{kind}_share": counts[kind] / total for kind in kinds}


def availability(history: History) -> dict[str, float] | None:
    """Of the billed hours since the agent first ran in this mode. None if that is not known."""
    length_s, modes = history.hours.interval_s, history.modes
    first_s = next((at_s for at_s, source in history.sources.items() if source == history.kind), history.to_s)
    if first_s >= history.from_s and history.real[first_s].quality == "partial":  # It was started in that one.
        first_s += length_s
    starts_s = np.arange(max(first_s, history.from_s), history.to_s, length_s)
    billed_s = starts_s[billed_in(history.hours, starts_s)].tolist()
    if history.kind == "seeded" or not billed_s or not history.database.has_every_event(billed_s[0]):
        return None
    stopped_s = fault_s = override_s = 0.0
    for start_s in billed_s:
        if history.sources.get(start_s) != history.kind:
            stopped_s += length_s
            continue
        span, unseen_s = (start_s, start_s + length_s), max(length_s - history.real[start_s].seen_s, 0.0)
        faulty_s = modes.seconds_in(FAULTY, *span)
        lost_s = max(unseen_s, faulty_s)  # A lost meter is both.
        fault_s, stopped_s = fault_s + faulty_s, stopped_s + lost_s - faulty_s
        override_s += min(modes.seconds_in(["override"], *span), length_s - lost_s)
    total_s = len(billed_s) * length_s
    return {
        "share": 1 - (stopped_s + fault_s + override_s) / total_s,
        "billed_h": total_s / 3600,
        "stopped_h": stopped_s / 3600,
        "fault_h": fault_s / 3600,
        "override_h": override_s / 3600,
    }


def storage_use(history: History) -> dict[str, Any]:
    store = history.accounts.store
    discharged_kwh, charged_kwh = _flows_kwh(history, history.from_s, history.to_s)
    return {
        "power_kw": store.power_kw,
        "usable_kwh": store.usable_kwh,
        "discharged_kwh": discharged_kwh,
        "charged_kwh": charged_kwh,
        "cycles": discharged_kwh / store.usable_kwh,
        "wear_cost": discharged_kwh * store.wear_cost_per_kwh,
        **_losses(history),
    }


def alarm_counts(history: History, from_s: int) -> list[dict[str, Any]]:
    """By kind, with the latest message of each. An alarm's name is kept only when it clears."""
    by_kind: dict[str, dict[str, Any]] = {}
    for event in history.events:
        if event.event == "alarm_raised" and event.time_s >= from_s:
            kind = "".join(letter for letter in event.message[:30] if letter.isalpha())[:20]
            times = by_kind.get(kind, {}).get("times", 0) + 1
            by_kind[kind] = {"message": event.message, "times": times, "last": history.stamp(event.time_s)}
    return sorted(by_kind.values(), key=lambda each: -each["times"])


def _flows_kwh(history: History, from_s: int, to_s: int) -> tuple[float, float]:
    """Discharged, and charged."""
    rows = [history.rows[start_s] for start_s in history.starts_s if from_s <= start_s < to_s]
    return sum(row.discharged_kwh for row in rows), sum(row.discharged_kwh - row.storage_kwh for row in rows)


def _losses(history: History) -> dict[str, Any]:
    """Between the first and the last time that the battery was at its fullest, so that its gauge hardly counts."""

    def unknown(reason: str) -> dict[str, Any]:
        return {"losses_kwh": None, "round_trip": None, "losses_reason": reason}

    if history.kind != "live":
        return unknown("the agent has not driven the battery")
    if any(spec.fuel_cell for spec in history.site.file.specs):
        return unknown("a fuel cell's output is counted with the battery's")
    left_kwh = {at_s: each.energy_left_kwh for at_s, each in history.outcomes.items() if at_s >= history.from_s}
    most_kwh = max(left_kwh.values(), default=0.0)
    full_s = [at_s for at_s, kwh in left_kwh.items() if kwh >= NEARLY_FULL_SHARE * most_kwh] or [history.from_s]
    from_s, to_s = full_s[0], full_s[-1]
    discharged_kwh, charged_kwh = _flows_kwh(history, from_s, to_s)
    if min(discharged_kwh, charged_kwh) < history.accounts.store.usable_kwh / 2:
        return unknown("the battery has not yet given and taken back half of its energy")
    watched = (at_s for at_s in history.starts_s if from_s <= at_s < to_s and history.sources[at_s] != "seeded")
    if sum(history.real[at_s].seen_s for at_s in watched) < (1 - UNSEEN_SHARE) * (to_s - from_s):
        return unknown("the records have gaps")
    returned_kwh = discharged_kwh + left_kwh[to_s] - left_kwh[from_s]
    if returned_kwh > charged_kwh:
        return unknown("it gave more than it took, so PV or an unseen source also charges it")
    return {"losses_kwh": charged_kwh - returned_kwh, "round_trip": returned_kwh / charged_kwh, "losses_reason": None}
