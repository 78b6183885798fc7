"""Puts the utility's figures into the daemon's history: where it has none, or in place of its own."""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.interval import Interval
from edge_agent.config.loading import Site
from edge_agent.database.conversion import convert
from edge_agent.database.database import FILE_NAME, KEPT_ROWS, Database
from edge_agent.database.excluded import exclude
from edge_agent.database.formats import INTERVAL
from edge_agent.database.repairs import rework_peaks
from edge_agent.database.rows import Event, insert, write_events
from edge_agent.errors import UserError
from edge_agent.ownership import state_problem
from edge_agent.study.agreement import Agreement, agreement
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.periods import spoken


class Seeded(NamedTuple):
    added: int
    measured: int
    """How many of the file's intervals the agent had measured itself."""
    agreement: Agreement | None
    said: list[str]
    """What else changed."""
    accounts: Accounts


def seed_history(site: Site, trace: Trace, now_s: float, replace_own: bool = False) -> Seeded:
    """The caller holds the site's lock."""
    charge, charges = site.file.demand_charge, site.file.billed.charges
    imported, left_out = _intervals_of(trace.with_reactive(site.file.billed), charge, now_s)
    try:
        with closing(Database(site.state_dir, charge, site.file.policy.name)) as database:
            said = database.change(partial(convert, file=site.file, now_s=now_s))
            stored = {each.start_s: each for each in database.intervals(0, now_s)}
            own = {start_s: each for start_s, each in stored.items() if each.quality != "imported"}
            fresh = [
                _with_storage(each, stored.get(each.start_s))
                for each in imported
                if replace_own or each.start_s not in own
            ]
            said += database.change(partial(_write, charges=charges, fresh=fresh, now_s=now_s))
            database.restore(accounts := site.file.new_accounts(), now_s=now_s)
            said += [database.damage] if database.damage else []
    except (sqlite3.Error, OSError) as error:
        problem = state_problem(site.state_dir / FILE_NAME)
        raise UserError(problem or f"cannot write in {site.state_dir} ({error}): check the free space") from error
    measured = sum(each.start_s in own for each in imported)
    earlier = [each for each in imported if each.start_s in stored and each.start_s not in own]
    if changed := sum(not math.isclose(each.grid_kwh, stored[each.start_s].grid_kwh) for each in earlier):
        said.append(f"this file differs from an earlier one in {changed:,} intervals, and has taken its place there")
    added = len(imported) - measured - len(earlier)
    return Seeded(added, measured, agreement(list(own.values()), imported), [*left_out, *said], accounts)


def _intervals_of(trace: Trace, charge: DemandCharge, now_s: float) -> tuple[list[Interval], list[str]]:
    """The intervals to add, and a sentence on each part of the file that is left out."""
    if charge.interval_s % trace.step_s:
        raise UserError(
            f"the file's {trace.step_s / 60:g}-minute steps do not add up to the site's "
            f"{charge.interval_minutes}-minute intervals: download finer readings"
        )
    imported, unfinished, kvars = [], 0, trace.reactive_by_start(replace(charge, zone=UTC))
    for slot, load_kw in trace.intervals(replace(charge, zone=UTC)):
        wall = datetime.fromtimestamp(slot.start_s, UTC).replace(tzinfo=charge.zone)
        start_s = int(wall.timestamp())
        if start_s + charge.interval_s > now_s:
            unfinished += 1
        elif charge.local(start_s).hour == wall.hour:  # Spring skips one.
            grid_kwh, export_kwh = (max(kw, 0.0) * charge.interval_h for kw in (load_kw, -load_kw))
            kvarh = kvars[slot.start_s] * charge.interval_h if slot.start_s in kvars else None
            imported.append(
                Interval(
                    start_s,
                    charge.interval_s,
                    grid_kwh,
                    0.0,
                    0.0,
                    charge.interval_s,
                    "imported",
                    export_kwh=export_kwh,
                    reactive_kvarh=kvarh,
                )
            )
    if not imported:
        raise UserError("the file has no whole interval in the past: check its dates with edge-agent inspect")
    most, left_out = KEPT_ROWS["intervals"], []
    if len(imported) > most:
        first = charge.local(imported[-most].start_s)
        left_out.append(
            f"the agent keeps {most:,} intervals, so the {len(imported) - most:,} before {first:%Y-%m-%d %H:%M} "
            "were left out"
        )
    if unfinished:
        left_out.append(f"{unfinished:,} of the file's intervals have not ended yet, and were left out")
    return imported[-most:], left_out


def _with_storage(imported: Interval, stored: Interval | None) -> Interval:
    """The utility sees only the import. What the storage gave is known from the agent alone."""
    if stored is None:
        return imported
    return replace(
        imported,
        storage_kwh=stored.storage_kwh,
        discharged_kwh=stored.discharged_kwh,
        supplied_kvarh=stored.supplied_kvarh,
    )


def _write(
    connection: sqlite3.Connection, charges: Sequence[DemandCharge], fresh: Sequence[Interval], now_s: float
) -> list[str]:
    own = "shadow IN (0, 1) AND length_s = ? AND start_s = ? AND quality != 'imported'"
    replaced = sum(len(exclude(connection, "seed", own, (each.length_s, each.start_s))) for each in fresh)
    # Shadow mode learns from its own rows.
    rows = ((shadow, *INTERVAL.to_row(each)) for each in fresh for shadow in (False, True))
    insert(connection, "intervals", f"shadow, {INTERVAL.columns}", rows)
    said = [message for charge in charges for message in _raise_stated_peaks(connection, charge, fresh)]
    rework_peaks(connection, charges, now_s, [each.start_s for each in fresh])
    message = "; ".join([f"added {len(fresh) - replaced:,} intervals from a file, and replaced {replaced:,}", *said])
    write_events(connection, [Event(now_s, "info", "seeded", message)])
    return said


def _raise_stated_peaks(connection: sqlite3.Connection, charge: DemandCharge, fresh: Sequence[Interval]) -> list[str]:
    """The utility bills what its file shows, whatever an operator gave."""
    stated_kw = dict(connection.execute("SELECT period, peak_kw FROM stated_peaks WHERE charge = ?", (charge.name,)))
    higher_kw: dict[str, float] = {}
    for interval in fresh if stated_kw else ():
        slot = charge.slot_at(interval.start_s)
        read_kwh = charge.measure.quantity.of_one(interval.grid_kwh, interval.reactive_kvarh or 0.0)
        import_kw = read_kwh / charge.interval_h / charge.measure.averaging.steps  # The least that a reading was.
        if slot.window_open_s is not None and import_kw > (stated_kw | higher_kw).get(slot.period, import_kw):
            higher_kw[slot.period] = import_kw
    for period, peak_kw in higher_kw.items():
        update = "UPDATE stated_peaks SET peak_kw = ? WHERE charge = ? AND period = ?"
        connection.execute(update, (peak_kw, charge.name, period))
    return [
        f"the file's {peak_kw:,.1f} kW replaces the {stated_kw[period]:,.1f} kW that set-peak gave for {spoken(period)}"
        for period, peak_kw in higher_kw.items()
    ]
