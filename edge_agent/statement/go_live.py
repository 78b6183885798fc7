"""Whether what shadow mode saw of the meter and the load is good enough to go live on."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from edge_agent.accounts.interval import Interval
from edge_agent.database.commissioning import measured_response, refusal
from edge_agent.database.database import DAY_S
from edge_agent.policies.guarantee import MEASUREMENT_SHARE
from edge_agent.statement.history import LOOK_BACK_S, History
from edge_agent.statement.operation import alarm_counts

ENOUGH_DAYS = 7
"""A week holds every kind of day."""
ENOUGH_SHARE = 0.95
FROZEN_SHARE = 1e-3
SCALE_RANGE = (2 / 3, 1.5)
"""Seasons move the mean load about this much. A lost phase or a wrong CT ratio moves it more."""


class Check(NamedTuple):
    name: str
    ok: bool | None
    """None where the records cannot tell."""
    message: str


def go_live_checks(history: History) -> list[Check]:
    from_s = min(history.from_s, history.to_s - LOOK_BACK_S)
    rows = [row for at_s, row in history.real.items() if at_s >= from_s and history.sources[at_s] == "shadow"]
    whole = [row for row in rows if row.quality in ("counter", "power")]
    checks = [_length(whole), _completeness(history, rows[0].start_s, whole)]
    if whole:
        checks += [_counter(whole), _direction(whole), _scale(history, whole), *_bounds(history, whole)]
    return [*checks, _alarms(history, rows[0].start_s), *_commissioning(history)]


def _length(whole: list[Interval]) -> Check:
    days = sum(row.length_s for row in whole) / DAY_S
    if days >= ENOUGH_DAYS * ENOUGH_SHARE:
        return Check("Time watched", True, f"Shadow mode has measured {days:.1f} days.")
    return Check("Time watched", False, f"Shadow mode has measured {days:.1f} days. Let it see a whole week.")


def _completeness(history: History, first_s: int, whole: list[Interval]) -> Check:
    due = (history.to_s - first_s) // history.hours.interval_s - 1  # The first is partial by nature.
    share = min(len(whole) / max(due, 1), 1.0)
    said = f"{share:.1%} of the intervals since {history.minute(first_s)} were measured whole."
    is_ok = share >= ENOUGH_SHARE
    return Check("Gaps", is_ok, said if is_ok else f"{said} Check the meter's link and the gateway's power.")


def _counter(whole: list[Interval]) -> Check:
    share = fmean(row.quality == "counter" for row in whole)
    said = f"The meter's energy counter bore out its power in {share:.0%} of the intervals."
    is_ok = share >= ENOUGH_SHARE
    return Check("Energy counter", is_ok, said if is_ok else f"{said} Check its profile with edge-agent probe.")


def _direction(whole: list[Interval]) -> Check:
    import_kwh, export_kwh = sum(row.grid_kwh for row in whole), sum(row.export_kwh for row in whole)
    said = f"The meter showed {import_kwh:,.0f} kWh of import and {export_kwh:,.0f} kWh of export."
    if import_kwh <= export_kwh:
        fix = "Unless the site generates that much, check the CTs and `invert`."
        return Check("Direction", None if import_kwh else False, f"{said} {fix}")
    imports_kwh = [row.grid_kwh for row in whole]
    if len(whole) > 4 and max(imports_kwh) - min(imports_kwh) < FROZEN_SHARE * max(imports_kwh):
        return Check("Direction", False, f"{said} Every interval was the same, so check that its reading moves.")
    return Check("Direction", True, said)


def _scale(history: History, whole: list[Interval]) -> Check:
    """Against the latest seeded load at the same times of the week."""

    def place(row: Interval) -> tuple[int, int, int]:
        local = history.hours.local(row.start_s)
        return local.weekday(), local.hour, local.minute

    seeded_kwh = {place(row): row.grid_kwh for row in history.real.values() if row.quality == "imported"}
    shared = [row for row in whole if place(row) in seeded_kwh]
    if not (theirs_kwh := sum(seeded_kwh[place(row)] for row in shared)):
        highest_kw = max(row.grid_kwh for row in whole) / history.hours.interval_h
        fix = "Compare that with a bill, or give the utility's file to edge-agent seed."
        return Check("Scale", None, f"The highest import was {highest_kw:,.1f} kW. {fix}")
    ratio = sum(row.grid_kwh for row in shared) / theirs_kwh
    said = f"The import was {ratio:.0%} of that in the last week of the utility's file, at the same times."
    is_ok = SCALE_RANGE[0] < ratio < SCALE_RANGE[1]
    return Check("Scale", is_ok, said if is_ok else f"{said} Check ct_ratio, each phase's CT, and the file's unit.")


def _bounds(history: History, whole: list[Interval]) -> Iterator[Check]:
    decided = [(row.demand_kwh, history.outcomes[row.start_s]) for row in whole if row.start_s in history.outcomes]
    if not decided:
        fix = "Let it watch more of the billed hours, or give it a history with edge-agent seed."
        yield Check("Range of demand", False, f"The policy has made no decision yet. {fix}")
        return
    share = fmean(
        abs(kwh - min(max(kwh, each.low_kwh), each.high_kwh)) <= MEASUREMENT_SHARE * each.high_kwh
        for kwh, each in decided
    )
    said = f"The load was within the range that the policy expected in {share:.0%} of the billed intervals."
    is_ok = share >= ENOUGH_SHARE
    yield Check("Range of demand", is_ok, said if is_ok else f"{said} Widen bounds_kw, or seed a longer history.")


def _alarms(history: History, from_s: int) -> Check:
    if not (alarms := alarm_counts(history, from_s)):
        return Check("Alarms", True, "None was raised.")
    times = sum(each["times"] for each in alarms)
    return Check("Alarms", None, f"{times:,} raised: see edge-agent events. The commonest: {alarms[0]['message']}.")


def _commissioning(history: History) -> Iterator[Check]:
    file, state_dir = history.site
    for spec, table in zip(file.specs, file.storage, strict=True):
        if problem := refusal(state_dir, table):
            yield Check("Commissioning", False, f"The agent will not drive {spec.name}: {problem}.")
        elif measured_response(state_dir, table):
            yield Check("Commissioning", True, f"The pulse test has been run on {spec.name}.")
        else:
            yield Check("Commissioning", None, f"Shadow mode does not test {spec.name}: run edge-agent commission.")
