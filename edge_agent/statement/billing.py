"""Draws up a statement's bills with `tariff.bill`: without the storage, with it, and with perfect foresight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.database.peak_keys import WITHOUT, rule_of
from edge_agent.database.rows import Peak
from edge_agent.errors import UserError
from edge_agent.pmd import SolverError
from edge_agent.statement.history import Flow, History
from edge_agent.study.case import Case, Study
from edge_agent.study.hindsight import Levels, hindsight_levels
from edge_agent.study.trace import Trace
from edge_agent.tariff.bill import Bill, bills, measured
from edge_agent.tariff.charge import DemandCharge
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
    # Credit for export is carried from bill to bill through the year.
    carries = tariff.terms.export != "credited"
    from_s = min(history.hours.midnight_s(history.year.first), history.from_s) if carries else history.from_s
    try:
        for file in tariff.price_files:
            file.read()
        tariff.energy_prices(history.metered.between(from_s, history.to_s).starts_s)
    except UserError as error:
        tariff, problem = replace(tariff, energy=()), str(error)

    def billed(flow: Flow, figures_kw: Levels) -> list[Bill]:
        drawn = bills(tariff, *flow.between(from_s, history.to_s), given_kw=figures_kw)
        return [bill for bill in drawn if history.hours.midnight_s(bill.period.first) >= history.from_s]

    without_kw, with_kw = _figures(history, history.with_storage, history.kind == "shadow")
    with_storage = metered = billed(history.with_storage, with_kw)
    if history.kind == "shadow":
        metered = billed(history.metered, _figures(history, history.metered, False)[1])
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


def _figures(history: History, flow: Flow, shadow: bool) -> tuple[Levels, Levels]:
    """What each charge measures in each period that is known: without the storage, and in `flow`."""
    without_kw, with_kw = Levels(), Levels()
    for charge in history.tariff.charges:
        load_kw, import_kw = _measured(charge, history.without), _measured(charge, flow)
        for period, stated in history.database.stated_peaks(charge.name).items():
            load_kw[period], import_kw[period] = _as_stated(charge, period, stated, history.without, flow)
        saved_load = history.database.peaks(rule_of(charge) + WITHOUT, shadow)
        for period, saved in history.database.peaks(rule_of(charge), shadow).items():
            if saved.start_s is not None and saved.start_s < history.oldest_s:  # Its interval is no longer kept.
                import_kw[period] = max(import_kw.get(period, 0.0), saved.peak_kw)
                load_kw[period] = max(load_kw.get(period, 0.0), saved_load.get(period, saved).peak_kw)
        without_kw |= {(charge.name, period): kw for period, kw in load_kw.items()}
        with_kw |= {(charge.name, period): kw for period, kw in import_kw.items()}
    return without_kw, with_kw


def _measured(charge: DemandCharge, flow: Flow) -> dict[str, float]:
    return {period.name: kw for period, kw in measured(charge, *flow).items()}


def _as_stated(charge: DemandCharge, period: str, stated: Peak, load: Flow, grid: Flow) -> tuple[float, float]:
    """It replaces the peak until then. If that was too high, so was the load's, by as much."""
    turn_s = charge.slot_at(stated.written_s).start_s
    load_before, grid_before, load_after, grid_after = (
        _measured(charge, flow.between(*span)).get(period, 0.0)
        for span in ((0, turn_s), (turn_s, math.inf))
        for flow in (load, grid)
    )
    load_before -= max(grid_before - stated.peak_kw, 0.0)
    return max(stated.peak_kw, load_before, load_after), max(stated.peak_kw, grid_after)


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
        for period, seen_kw in _measured(charge, load).items():
            if (key := (charge.name, period)) in lowest_kw:
                # A peak that no interval shows, as one from a bill, is beyond it too.
                is_unseen = without_kw[key] > seen_kw
                lowest_kw[key] = without_kw[key] if is_unseen else min(lowest_kw[key], without_kw[key])
    return lowest_kw


def _refill_cost(history: History, tariff: Tariff) -> float:
    """At the mean price of the hours that no demand charge bills."""
    specs = history.site.file.specs
    if history.kind != "shadow" or history.accounts.recharge or any(spec.fuel_cell for spec in specs):
        return 0.0
    given_kwh = sum(history.rows[at_s].storage_kwh for at_s in history.starts_s if history.sources[at_s] == "shadow")
    starts_s = np.array(history.starts_s)
    prices, is_free = tariff.energy_prices(starts_s)[0], ~billed_in(history.hours, starts_s)
    round_trip = min(spec.store.efficiency for spec in specs) ** 2
    return given_kwh / round_trip * float(prices[is_free].mean() if is_free.any() else prices.mean())
