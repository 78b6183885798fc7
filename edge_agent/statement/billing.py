"""Draws up a statement's bills with `tariff.bill`: without the storage, with it, and with perfect foresight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from edge_agent.database.recorded_bills import billed_figures, bills_in, imagined_refill_cost, measured_by_period
from edge_agent.errors import UserError
from edge_agent.pmd import SolverError
from edge_agent.statement.history import History
from edge_agent.study.case import Case, Study
from edge_agent.study.hindsight import Levels, hindsight_levels
from edge_agent.study.trace import Trace
from edge_agent.tariff.bill import Bill
from edge_agent.tariff.tariff import Tariff, billed_in


class Bills(NamedTuple):
    """Each has the same periods: one, or with daily billing, the month's days."""

    without: list[Bill]
    with_storage: list[Bill]
    foresight: list[Bill] | None
    metered: list[Bill]
    """It differs from `with_storage` only in shadow mode."""
    refill_cost: float
    """Of refills that shadow mode imagined without any import."""
    energy_problem: str | None
    """Why energy is left out."""


def draw_up(history: History, with_foresight: bool) -> Bills:
    tariff, problem = history.tariff, None
    try:
        for file in tariff.price_files:
            file.read()
        tariff.energy_prices(history.metered.between(history.span.priced_from_s, history.to_s).starts_s)
    except UserError as error:
        tariff, problem = replace(tariff, energy=()), str(error)

    billed = partial(bills_in, history.span, tariff)
    figures = partial(billed_figures, history.tariff, history.database, history.without)
    without_kw, with_kw = figures(history.with_storage, history.kind == "shadow")
    with_storage = metered = billed(history.with_storage, with_kw)
    if history.kind == "shadow":
        metered = billed(history.metered, figures(history.metered, False)[1])
    foresight = None
    if with_foresight and (lowest_kw := _lowest_figures(history, tariff, without_kw)) is not None:
        foresight = billed(history.with_storage, with_kw | lowest_kw)
        # It weighs neither tiers nor ratchets, and it could always have done as the agent did.
        foresight = min(foresight, with_storage, key=lambda drawn: weight_of(drawn, tariff))
    without = billed(history.without, without_kw)
    return Bills(without, with_storage, foresight, metered, _refill_cost(history, tariff), problem)


def weight_of(drawn: Sequence[Bill], tariff: Tariff) -> float:
    """The total or, where there are no prices, the kW that are billed."""
    if tariff.is_priced:
        return math.fsum(bill.total for bill in drawn)
    return math.fsum(line.billed_kw for bill in drawn for line in bill.lines)


def _lowest_figures(history: History, tariff: Tariff, without_kw: Levels) -> Levels | None:
    """As a back-test finds them, from a full battery."""
    hours, accounts = history.hours, history.accounts
    is_annual = any(charge.billing == "year" for charge in tariff.charges)
    from_s = min(hours.midnight_s(history.year.first), history.from_s) if is_annual else history.from_s
    load = history.without.between(from_s, history.to_s)
    if not billed_in(hours, load.starts_s).any():
        return {}
    places = (load.starts_s - load.starts_s[0]) // hours.interval_s
    kw, kvar = np.full((2, places[-1] + 1), np.nan)
    kw[places], kvar[places] = load.kw, load.kvar
    study = Study(Trace(int(load.starts_s[0]), hours.interval_s, kw, kvar=kvar), tariff, bounds_kw=(0.0, 1.0))
    try:
        lowest_kw = hindsight_levels(
            study, Case(history.site.file.policy.name, accounts.store, recharge=accounts.recharge)
        )
    except SolverError:
        return None
    for charge in tariff.charges:
        for period, seen_kw in measured_by_period(charge, load).items():
            if (key := (charge.name, period)) in lowest_kw:
                # A peak that no interval shows, as one from a bill, is beyond it too.
                is_unseen = without_kw[key] > seen_kw
                lowest_kw[key] = without_kw[key] if is_unseen else min(lowest_kw[key], without_kw[key])
    return lowest_kw


def _refill_cost(history: History, tariff: Tariff) -> float:
    if history.kind != "shadow":
        return 0.0
    given_kwh = sum(history.rows[at_s].storage_kwh for at_s in history.starts_s if history.sources[at_s] == "shadow")
    return imagined_refill_cost(tariff, history.site.file.specs, np.array(history.starts_s), given_kwh)
