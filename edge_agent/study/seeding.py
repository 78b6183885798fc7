"""Puts recorded load into the daemon's history, so that it has bounds and the period's peak from its first day."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

from edge_agent.config.loading import Site
from edge_agent.errors import UserError
from edge_agent.policies.accounts import Accounts
from edge_agent.policies.ledger import Interval
from edge_agent.store.database import KEPT_ROWS, Batch, Database
from edge_agent.study.trace import Trace


def seed_history(site: Site, trace: Trace, now_s: float) -> tuple[int, int, Accounts]:
    """How many intervals were added, how many were there already, and the accounts afterwards.

    What the agent has measured is never replaced. The caller holds the site's lock.
    """
    charge = site.file.demand_charge
    if charge.interval_s % trace.step_s:
        raise UserError(
            f"the file's {trace.step_s / 60:g}-minute steps do not add up to the site's "
            f"{charge.interval_minutes}-minute intervals: download finer readings"
        )
    imported = []
    for slot, load_kw in trace.intervals(replace(charge, zone=UTC))[-KEPT_ROWS["intervals"] // 2 :]:
        wall = datetime.fromtimestamp(slot.start_s, UTC).replace(tzinfo=charge.zone)
        start_s = int(wall.timestamp())
        if start_s + charge.interval_s <= now_s and charge.local(start_s).hour == wall.hour:  # Spring skips one.
            grid_kwh = max(load_kw, 0.0) * charge.interval_h
            imported.append(Interval(start_s, charge.interval_s, grid_kwh, 0.0, 0.0, charge.interval_s, "imported"))
    if not imported:
        raise UserError("the file has no whole interval in the past: check its dates with edge-agent inspect")
    try:
        with closing(Database(site.state_dir, charge, site.file.policy.name)) as database:
            known = {each.start_s for each in database.intervals(0, now_s) if each.quality != "imported"}
            fresh = [interval for interval in imported if interval.start_s not in known]
            batch = Batch()
            for shadow in (False, True):  # Shadow mode learns its bounds from its own rows.
                taken = known | {
                    each.start_s for each in database.intervals(0, now_s, shadow) if each.quality != "imported"
                }
                batch.intervals |= {(shadow, each.start_s): each for each in fresh if each.start_s not in taken}
                database.restore(accounts := site.file.new_accounts(), shadow)
                for interval in fresh:
                    accounts.record(interval)
                for ledger in accounts.ledgers:  # Every period's peak, since a ratchet looks back on them.
                    slots = (ledger.charge.slot_at(interval.start_s) for interval in fresh)
                    for slot in {slot.period: slot for slot in slots}.values():
                        batch.note_peaks(shadow, ledger, slot, now_s)
            database.save(batch)
            database.restore(accounts := site.file.new_accounts())
    except (sqlite3.Error, OSError) as error:
        raise UserError(f"cannot write in {site.state_dir} ({error}): check its owner and the free space") from error
    return len(fresh), len(imported) - len(fresh), accounts
