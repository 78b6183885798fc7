"""Answers `events`, `history` and `forget` from the database while the agent is stopped."""

from __future__ import annotations

import getpass
import sqlite3
from contextlib import closing
from functools import partial
from typing import Any

from edge_agent.config.loading import Site
from edge_agent.daemon import records
from edge_agent.daemon.request import Request, caller, checked
from edge_agent.daemon.state_lock import sole_owner
from edge_agent.database.conversion import convert
from edge_agent.database.database import Database
from edge_agent.errors import UserError
from edge_agent.ownership import state_problem


def answer(site: Site, asked: dict[str, Any], now_s: float) -> Any:
    request = checked(asked)
    with closing(Database(site.state_dir, site.file.demand_charge, site.file.policy.name)) as database:
        try:
            if not database.path.exists():
                raise UserError(
                    f"the agent is not running on {site.state_dir}, and has no records there: start it with "
                    "edge-agent run and the same --config"
                )
            reply = _answer(site, database, request, now_s - site.file.charge[0].offset_s)
        except (sqlite3.Error, OSError) as error:
            cause = state_problem(database.path) or f"cannot use {database.path} ({error}): check the free space"
            raise UserError(cause) from error
        if database.damage:
            raise UserError(f"{database.damage}: run this again, and check the period's peak")
    return reply


def _answer(site: Site, database: Database, request: Request, now_s: float) -> Any:
    charge = site.file.demand_charge
    if request.command == "events":
        return records.event_rows(database.events(request.most), charge)
    if request.command == "history":
        return records.history_page(database, request, charge, now_s, shadow=False)
    who, charges = caller(request, getpass.getuser()), site.file.billed.charges
    with sole_owner(site.state_dir):
        said = database.change(partial(convert, file=site.file, now_s=now_s))
        said.append(database.change(partial(records.forget, request=request, charges=charges, now_s=now_s, who=who)))
    database.restore(accounts := site.file.new_accounts(), now_s=now_s)
    return {"message": "; ".join([*said, records.peaks_said(accounts, request, now_s)])}
