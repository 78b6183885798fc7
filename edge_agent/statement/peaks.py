"""The intervals that set each peak."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_agent.database.flows import Flow
from edge_agent.statement.causes import CAUSES, why_not_lower
from edge_agent.statement.history import History
from edge_agent.tariff.bill import Line, by_period
from edge_agent.tariff.calls import CALLED
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.measure import Readings
from edge_agent.tariff.readings import members_of, readings_of
from edge_agent.tariff.tariff import billed_in

NEAR_SHARE = 0.98
"""The loop holds a level to within this, so the first reading that came so near the peak is the one that set it."""


def peak_rows(history: History, lines: list[Line]) -> list[dict[str, Any]]:
    """`lines` are of the bill with the storage."""
    charges = {charge.name: charge for charge in history.tariff.charges}
    return [row for line in lines if line.charge != CALLED for row in _rows_of(history, charges[line.charge], line)]


def _rows_of(history: History, charge: DemandCharge, line: Line) -> Iterator[dict[str, Any]]:
    starts_s = history.with_storage.starts_s
    part = next(part for period, part in by_period(charge, starts_s) if period.name == line.period)
    span = (starts_s[part][0], starts_s[part][-1] + 1)
    grid, load = history.with_storage.between(*span), history.without.between(*span)
    common = {"charge": charge.name, "period": line.period, "unit": charge.unit}

    stated = history.database.stated_peaks(charge.name).get(line.period)
    members = members_of(charge, grid.starts_s, billed_in(charge, grid.starts_s))
    if stated and charge.measure.statistic.kind == "max":
        members = members[grid.starts_s[members[:, 0]] >= charge.slot_at(stated.written_s).start_s]
    with_storage, without = (_readings(charge, flow, members) for flow in (grid, load))
    if not len(members) or charge.measure.statistic.of(with_storage, charge.price.contract_kw) < line.peak_kw - 1e-6:
        cause, why = "unknown", "Its interval is no longer kept."
        if stated and stated.peak_kw >= line.peak_kw:
            cause, why = "stated", f"It was entered with set-peak on {history.minute(stated.written_s)}."
        unseen = dict.fromkeys(("start", "without_kw", "storage_kw", "level_kw", "quality"))
        yield common | unseen | {"kw": line.peak_kw, "cause": cause, "why": why}
        return

    for index in _deciding(charge, with_storage):
        steps_s = sorted(grid.starts_s[members[index]].tolist(), key=lambda at_s: -history.rows[at_s].grid_kwh)
        whys = (why_not_lower(history, charge.name, at_s) for at_s in steps_s)
        cause, why = min(whys, key=lambda each: list(CAUSES).index(each[0]))
        rows, outcome = [history.rows[at_s] for at_s in steps_s], history.outcomes.get(steps_s[0])
        doubtful = (row.quality for row in rows if row.quality in ("partial", "estimated"))
        yield common | {
            "start": history.stamp(min(steps_s)),
            "without_kw": float(without.values[index]),
            "storage_kw": sum(row.storage_kwh for row in rows) / len(rows) / charge.interval_h,
            "level_kw": outcome.level_kwh / charge.interval_h if outcome else None,
            "quality": next(doubtful, rows[0].quality),
            "kw": float(with_storage.values[index]),
            "cause": cause,
            "why": why,
        }


def _readings(charge: DemandCharge, flow: Flow, members: NDArray[np.int64]) -> Readings:
    return readings_of(charge, flow.starts_s, members, flow.kw, flow.kvar)


def _deciding(charge: DemandCharge, readings: Readings) -> list[int]:
    """In the order of time."""
    statistic = charge.measure.statistic
    values = readings.real if statistic.kind == "at-kw-peak" else readings.values
    highest = int(values.argmax())
    if statistic.kind in ("max", "at-kw-peak"):
        return sorted({int((values >= NEAR_SHARE * values[highest]).argmax()), highest})
    if statistic.kind == "overruns":
        return np.flatnonzero(values > charge.price.contract_kw).tolist() or [highest]
    falling = np.argsort(-values, kind="stable")
    best_of_group = np.unique(statistic.groups(readings)[falling], return_index=True)[1]
    return sorted(falling[np.sort(best_of_group)[: statistic.top]].tolist())
