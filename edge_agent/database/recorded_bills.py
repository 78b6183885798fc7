"""The bills for the recorded intervals and peaks. A statement and the status both rest on them, and so agree."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.control.settings import UnitSpec
from edge_agent.database.database_copy import DatabaseCopy
from edge_agent.database.flows import Flow
from edge_agent.database.peak_keys import WITHOUT, rule_of
from edge_agent.database.rows import Peak
from edge_agent.tariff.bill import Bill, bills, measured
from edge_agent.tariff.charge import ONE_DAY, DemandCharge
from edge_agent.tariff.periods import Period
from edge_agent.tariff.tariff import Tariff, Times, billed_in

Figures = dict[tuple[str, str], float]
"""What is measured, in kW, by the names of the charge and the period."""


class BilledSpan(NamedTuple):
    """A billing month or, under annual billing, the year up to that month's end.

    Attributes:
        priced_from_s: Energy is priced from here, since credit for export may be carried through the year.
        needed_from_s: The bills depend on no record before this.
    """

    from_s: int
    end_s: int
    priced_from_s: int
    needed_from_s: int


def billed_span(tariff: Tariff, month: Period) -> BilledSpan:
    hours = tariff.hours
    year, is_annual = hours.calendar.period("year", month.middle), hours.billing == "year"
    from_s = hours.midnight_s(year.first if is_annual else month.first)
    end_s = hours.midnight_s(min(month.end, year.end) if is_annual else month.end)
    priced_from_s = from_s if tariff.terms.export == "credited" else min(hours.midnight_s(year.first), from_s)
    needed_from_s = priced_from_s
    for charge in tariff.charges:
        period = charge.period_at(from_s)
        for _ in range(charge.price.ratchet.periods if charge.price.ratchet else 0):
            period = charge.calendar.period(charge.billing, period.first - ONE_DAY)
        needed_from_s = min(needed_from_s, hours.midnight_s(period.first))
    return BilledSpan(from_s, end_s, priced_from_s, needed_from_s)


def bills_in(span: BilledSpan, tariff: Tariff, flow: Flow, figures_kw: Figures) -> list[Bill]:
    drawn = bills(tariff, *flow.between(span.priced_from_s, span.end_s), given_kw=figures_kw)
    return [bill for bill in drawn if tariff.hours.midnight_s(bill.period.first) >= span.from_s]


def billed_figures(
    tariff: Tariff, database: DatabaseCopy, load: Flow, flow: Flow, shadow: bool
) -> tuple[Figures, Figures]:
    """Return what each charge measures in each period that is known: without the storage, and in `flow`."""
    without_kw, with_kw = Figures(), Figures()
    oldest_s = (database.extent_s(math.inf) or (0, 0))[0]
    for charge in tariff.charges:
        load_kw, import_kw = measured_by_period(charge, load), measured_by_period(charge, flow)
        for period, stated in database.stated_peaks(charge.name).items():
            load_kw[period], import_kw[period] = _as_stated(charge, period, stated, load, flow)
        saved_load = database.peaks(rule_of(charge) + WITHOUT, shadow)
        for period, saved in database.peaks(rule_of(charge), shadow).items():
            if saved.start_s is not None and saved.start_s < oldest_s:  # Its interval is no longer kept.
                import_kw[period] = max(import_kw.get(period, 0.0), saved.peak_kw)
                load_kw[period] = max(load_kw.get(period, 0.0), saved_load.get(period, saved).peak_kw)
        without_kw |= {(charge.name, period): kw for period, kw in load_kw.items()}
        with_kw |= {(charge.name, period): kw for period, kw in import_kw.items()}
    return without_kw, with_kw


def measured_by_period(charge: DemandCharge, flow: Flow) -> dict[str, float]:
    return {period.name: kw for period, kw in measured(charge, *flow).items()}


def imagined_refill_cost(tariff: Tariff, specs: Sequence[UnitSpec], starts_s: Times, given_kwh: float) -> float:
    """Shadow mode refills a battery that it cannot charge without any import.

    Those refills are priced at the mean of the hours that no demand charge bills.
    """
    if any(spec.charge_kw or spec.fuel_cell for spec in specs):
        return 0.0
    prices, is_free = tariff.energy_prices(starts_s)[0], ~billed_in(tariff.hours, starts_s)
    round_trip = min(spec.store.efficiency for spec in specs) ** 2
    return given_kwh / round_trip * float(prices[is_free].mean() if is_free.any() else prices.mean())


def _as_stated(charge: DemandCharge, period: str, stated: Peak, load: Flow, grid: Flow) -> tuple[float, float]:
    """It replaces the peak until then. If that was too high, so was the load's, by as much."""
    turn_s = charge.slot_at(stated.written_s).start_s
    load_before, grid_before, load_after, grid_after = (
        measured_by_period(charge, flow.between(*span)).get(period, 0.0)
        for span in ((0, turn_s), (turn_s, math.inf))
        for flow in (load, grid)
    )
    load_before -= max(grid_before - stated.peak_kw, 0.0)
    return max(stated.peak_kw, load_before, load_after), max(stated.peak_kw, grid_after)
