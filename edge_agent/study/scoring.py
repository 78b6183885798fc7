"""Sets a replay beside the site without storage, and beside hindsight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edge_agent.study.case import Case, Study
from edge_agent.study.guarantee import Verdict
from edge_agent.study.hindsight import Levels, needs_a_dispatch
from edge_agent.study.simulate import Simulated
from edge_agent.tariff.bill import Bill, Floats, bills, by_period
from edge_agent.tariff.tariff import Times, billed_in


class Triple(NamedTuple):
    without: float
    with_storage: float
    hindsight: float


@dataclass
class PeriodResult:
    """With several charges, the peaks are those of `charge`, the one that the bound covers."""

    period: str
    charge: str
    peak_without_kw: float
    peak_kw: float
    hindsight_kw: float
    load_kwh: float
    discharged_kwh: float
    charged_kwh: float
    days: int
    days_out_of_bounds: int
    guarantee: Verdict | None = field(repr=False)
    bills: tuple[Bill, Bill, Bill] = field(repr=False)
    """Without storage, with it, and at hindsight's peaks."""
    window_energy_costs: tuple[float, float] = field(repr=False)
    scored: Triple = field(repr=False)
    """What the share is worked out from: the peak, or with several charges, their cost."""


class Result(NamedTuple):
    case: Case
    periods: list[PeriodResult]
    storage_kwh: dict[int, float]
    """Discharge less charge, by interval start."""
    skipped_share: float
    """See `Simulated`."""

    @property
    def cost(self) -> float:
        """The bills with the storage, and its wear."""
        wear = self.case.store.wear_cost_per_kwh * sum(period.discharged_kwh for period in self.periods)
        return sum(period.bills[1].total for period in self.periods) + wear


def share_of_hindsight(periods: Sequence[PeriodResult]) -> float | None:
    """The reduction over hindsight's; None if there was none to be had."""
    possible = sum(period.scored.without - period.scored.hindsight for period in periods)
    achieved = sum(period.scored.without - period.scored.with_storage for period in periods)
    return achieved / possible if possible > 1e-9 else None


def score(study: Study, case: Case, simulated: Simulated, levels_kw: Levels) -> Result:
    tariff, charge, hours = study.tariff, study.charge, study.charge.interval_h
    loads_kw, storage_kwh, audit = study.load_by_start, simulated.storage_kwh, simulated.audit
    # A gap is left out, unless the store charged in it.
    times_s = sorted(
        start_s for start_s, kwh in storage_kwh.items() if start_s in loads_kw or not _is_billed(study, start_s)
    )
    starts_s = np.array(times_s, dtype=np.int64)
    load_kw = np.array([loads_kw.get(start_s, 0.0) for start_s in times_s])
    storage_kw = np.array([storage_kwh[start_s] for start_s in times_s]) / hours
    grids_kw = (load_kw, load_kw - storage_kw)
    kvar = study.kvar(starts_s)
    left_kvar = study.kvar(starts_s, case.store.spare_kvar)
    all_bills = [bills(tariff, starts_s, load_kw, kvar), bills(tariff, starts_s, grids_kw[1], left_kvar)]
    if needs_a_dispatch(study):
        all_bills.append(bills(tariff, starts_s, load_kw, kvar, levels_kw))
    else:
        all_bills.append(bills(tariff, starts_s, _held_kw(study, starts_s, load_kw, levels_kw)))
    billed, energy_prices = billed_in(charge, starts_s), tariff.energy_prices(starts_s)[0]
    periods = []
    for (period, part), *drawn in zip(by_period(charge, starts_s), *all_bills, strict=True):
        if not drawn[0].lines:
            continue
        inside, names = billed[part], [line.charge for line in drawn[0].lines]
        lead = tariff.charges[tariff.lead(int(starts_s[part][0]))].name
        lead = lead if lead in names else names[0]
        peaks_kw = Triple(*(max(line.peak_kw for line in bill.lines if line.charge == lead) for bill in drawn))
        costs = [bill.demand_cost + drawn[0].hidden_per_kw * bill.block_kw for bill in drawn]
        if not tariff.is_priced:
            costs = [sum(line.billed_kw for line in bill.lines) for bill in drawn]
        opens_s = [w[0][0].window_open_s for w in study.played if period.name in (w[0][0].period, w[-1][0].period)]
        without, with_storage = (
            float(hours * (energy_prices[part] * kw[part].clip(min=0))[inside].sum()) for kw in grids_kw
        )
        periods.append(
            PeriodResult(
                period.name,
                lead,
                *peaks_kw,
                load_kwh=hours * float(load_kw[part][inside].clip(min=0).sum()),
                discharged_kwh=hours * float(storage_kw[part].clip(min=0).sum()),
                charged_kwh=hours * float((-storage_kw[part]).clip(min=0).sum()),
                days=len(opens_s),
                days_out_of_bounds=len(audit.out_of_bounds.intersection(opens_s)),
                guarantee=audit.verdict(lead, period.name, peaks_kw.with_storage, peaks_kw.hindsight),
                bills=(drawn[0], drawn[1], drawn[2]),
                window_energy_costs=(without, with_storage),
                scored=peaks_kw if _is_plain(study) else Triple(*costs),
            )
        )
    return Result(case, periods, storage_kwh, simulated.skipped_share)


def _is_plain(study: Study) -> bool:
    first, *more = study.tariff.charges
    return not (
        more
        or study.tariff.calls
        or first.price.minimum_kw
        or first.price.ratchet
        or first.price.contract
        or first.price.fees
    )


def _is_billed(study: Study, start_s: int) -> bool:
    return study.charge.slot_at(start_s).window_open_s is not None


def _held_kw(study: Study, starts_s: Times, load_kw: Floats, levels_kw: Levels) -> Floats:
    held_kw = load_kw.copy()
    for charge in study.tariff.charges:
        inside = billed_in(charge, starts_s)
        for period, part in by_period(charge, starts_s):
            level_kw = levels_kw.get((charge.name, period.name), np.inf)
            held_kw[part] = np.where(inside[part], np.minimum(held_kw[part], level_kw), held_kw[part])
    return held_kw
