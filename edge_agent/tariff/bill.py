"""The bill for a series of interval means."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.tariff.calls import CALLED, CalledEvent
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.energy_bill import EnergyBilling
from edge_agent.tariff.periods import Period
from edge_agent.tariff.readings import members_of, readings_of
from edge_agent.tariff.tariff import Tariff, Times, billed_in

Floats = NDArray[np.float64]


class Line(NamedTuple):
    """One charge in one of its own periods. `peak_kw` is its measure, and `billed_kw` is after any floor."""

    charge: str
    period: str
    peak_kw: float
    billed_kw: float
    cost: float


@dataclass
class Bill:
    """`block_kw` sizes any blocks of kWh for each kW, and a kW more of it adds `hidden_per_kw` to `energy_cost`."""

    period: Period
    energy_kwh: float
    energy_cost: float = 0.0
    fixed_cost: float = 0.0
    minimum: float = -math.inf
    rebate: float = 0.0
    block_kw: float = 0.0
    hidden_per_kw: float = 0.0
    lines: list[Line] = field(default_factory=list)

    @property
    def demand_cost(self) -> float:
        return math.fsum(line.cost for line in self.lines)

    @property
    def minimum_cost(self) -> float:
        """What brings the rest up to the minimum bill."""
        return max(self.minimum + self.rebate - self.demand_cost - self.energy_cost - self.fixed_cost, 0.0)

    @property
    def total(self) -> float:
        return self.demand_cost + self.energy_cost + self.fixed_cost + self.minimum_cost - self.rebate


def bills(
    tariff: Tariff,
    starts_s: Times,
    grid_kw: Floats,
    kvar: Floats | None = None,
    most_kw: Mapping[tuple[str, str], float] | None = None,
    given_kw: Mapping[tuple[str, str], float] | None = None,
) -> list[Bill]:
    """One for each period of `tariff.hours`. Beside other charges, an annual one is spread over twelve.

    `most_kw` caps what is measured, by charge and period. `given_kw` replaces it, and a ratchet also looks back on it.
    """
    if kvar is None and tariff.reactive_charge:
        raise ValueError(f"{tariff.reactive_charge.name} needs the reactive power")
    import_kw, hours = np.maximum(grid_kw, 0.0), tariff.hours
    parts = list(by_period(hours, starts_s))
    drawn = [Bill(period, float(import_kw[part].sum()) * hours.interval_h) for period, part in parts]
    for charge in tariff.charges:
        spread = charge.billing == "year" != hours.billing
        own_kw = {period: kw for (name, period), kw in (given_kw or {}).items() if name == charge.name}
        peaks_kw = {
            period: min(own_kw.get(period.name, peak_kw), (most_kw or {}).get((charge.name, period.name), math.inf))
            for period, peak_kw in measured(charge, starts_s, grid_kw, kvar).items()
        }
        for period, line in priced(charge, peaks_kw, own_kw).items():
            for bill in drawn:
                if _holds(period, bill.period) if spread else _holds(bill.period, period):
                    bill.lines.append(line._replace(cost=line.cost / 12) if spread else line)
    for call in tariff.calls:
        if (inside := call.holds(starts_s)).any():
            name, first = call.name(hours), int(inside.argmax())
            excess_kw = (given_kw or {}).get((CALLED, name), called_kw(call, grid_kw[inside]))
            excess_kw = min(excess_kw, (most_kw or {}).get((CALLED, name), math.inf))
            bill = next(bill for bill, (_, part) in zip(drawn, parts, strict=True) if first < part.stop)
            bill.lines.append(Line(CALLED, name, excess_kw, excess_kw, excess_kw * call.price_per_kw))
    energy, months, blocks = EnergyBilling(tariff), 12 if hours.billing == "year" else 1, tariff.block_charge
    for bill, (period, part) in zip(drawn, parts, strict=True):
        bill.block_kw = next((line.billed_kw for line in bill.lines if blocks and line.charge == blocks.name), 0.0)
        grid_kwh = grid_kw[part] * hours.interval_h
        bill.energy_cost, bill.hidden_per_kw = energy.of(period, starts_s[part], grid_kwh, bill.block_kw)
        paid_share = tariff.terms.paid_share(bill.energy_kwh, bill.block_kw)
        bill.rebate = (1 - paid_share) * max(bill.demand_cost + bill.energy_cost, 0.0)
        bill.fixed_cost = tariff.terms.fixed.over(period, months)
        bill.minimum = tariff.terms.minimum.over(period, months) or -math.inf
    return drawn


def measured(charge: DemandCharge, starts_s: Times, grid_kw: Floats, kvar: Floats | None) -> dict[Period, float]:
    """For each period in which the charge has a reading."""
    inside, peaks_kw = billed_in(charge, starts_s), {}
    kvar = np.zeros(len(grid_kw)) if kvar is None else kvar
    for period, part in by_period(charge, starts_s):
        if len(members := members_of(charge, starts_s[part], inside[part])):
            readings = readings_of(charge, starts_s[part], members, grid_kw[part], kvar[part])
            peaks_kw[period] = charge.measure.statistic.of(readings, charge.price.contract_kw)
    return peaks_kw


def called_kw(call: CalledEvent, grid_kw: Floats) -> float:
    return float(np.maximum(grid_kw - call.under_kw, 0.0).mean())


def priced(
    charge: DemandCharge, peaks_kw: Mapping[Period, float], others_kw: Mapping[str, float] | None = None
) -> dict[Period, Line]:
    by_name, lines = {**(others_kw or {}), **{period.name: peak_kw for period, peak_kw in peaks_kw.items()}}, {}
    for period, peak_kw in peaks_kw.items():
        billed_kw = max(peak_kw, charge.floor_kw(period, lambda name: by_name.get(name, 0.0)))
        lines[period] = Line(charge.name, period.name, peak_kw, billed_kw, charge.price.cost(billed_kw, period))
    return lines


def by_period(charge: DemandCharge, starts_s: Times) -> Iterator[tuple[Period, slice]]:
    """The part of the ascending `starts_s` that is in each billing period."""
    first = 0
    while first < len(starts_s):
        period = charge.period_at(int(starts_s[first]))
        end = int(np.searchsorted(starts_s, charge.midnight_s(period.end)))
        yield period, slice(first, end)
        first = end


def _holds(outer: Period, inner: Period) -> bool:
    return outer.first <= inner.middle < outer.end
