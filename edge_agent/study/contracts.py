"""The cheapest contracted capacity, with a store and without."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.study.backtest import Progress, backtest
from edge_agent.study.case import Case, Study
from edge_agent.study.scoring import Result
from edge_agent.tariff.bill import bills, measured, priced
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.tariff import Floats, Tariff, Times

CANDIDATES = 200
LEAST_KW = 0.1


class Contracted(NamedTuple):
    contracts_kw: dict[str, float]
    saving: float
    """Over the played periods and after wear, against no storage under the contracts that are cheapest for that."""
    result: Result


def cheapest_without_storage(study: Study) -> dict[str, float]:
    """By charge."""
    return _cheapest(study, {})


def cheapest_with(study: Study, case: Case, progress: Progress | None = None) -> Contracted:
    """Nothing is shaved under a contract. So it plays under contracts that are too low, chooses, and plays again."""
    unaided_kw = cheapest_without_storage(study)
    too_low_kw = {
        name: max(kw - case.store.power_kw - case.store.spare_kvar, LEAST_KW) for name, kw in unaided_kw.items()
    }
    contracts_kw = _cheapest(study, _played(study, too_low_kw, case, progress).storage_kwh, case.store.spare_kvar)
    result = _played(study, contracts_kw, case, progress)
    periods = result.periods
    starts_s, load_kw = _series(study, {})
    unaided = bills(_with_contracts(study.tariff, unaided_kw), starts_s, load_kw, study.kvar(starts_s))
    demand_saving = sum(bill.demand_cost for bill in unaided) - sum(each.bills[1].demand_cost for each in periods)
    energy_saving = sum(each.bills[0].energy_cost - each.bills[1].energy_cost for each in periods)
    wear = case.charged_wear_per_kwh * sum(each.discharged_kwh for each in periods)
    return Contracted(contracts_kw, demand_saving + energy_saving - wear, result)


def _played(study: Study, contracts_kw: Mapping[str, float], case: Case, progress: Progress | None) -> Result:
    return backtest(replace(study, tariff=_with_contracts(study.tariff, contracts_kw)), [case], progress)[0]


def _with_contracts(tariff: Tariff, contracts_kw: Mapping[str, float]) -> Tariff:
    charges = (
        _with_contract(each, contracts_kw[each.name]) if each.name in contracts_kw else each for each in tariff.charges
    )
    return replace(tariff, charges=tuple(charges))


def _with_contract(charge: DemandCharge, kw: float) -> DemandCharge:
    return replace(charge, price=charge.price.with_contract(kw))


def _series(study: Study, storage_kwh: Mapping[int, float]) -> tuple[Times, Floats]:
    from_s, hours = study.played[0][0][0].start_s, study.charge.interval_h
    grids_kw = {
        slot.start_s: kw - storage_kwh.get(slot.start_s, 0.0) / hours
        for slot, kw in study.intervals
        if slot.start_s >= from_s
    }
    return np.array(list(grids_kw)), np.array(list(grids_kw.values()))


def _cheapest(study: Study, storage_kwh: Mapping[int, float], spare_kvar: float = 0.0) -> dict[str, float]:
    starts_s, grid_kw = _series(study, storage_kwh)
    kvar = study.kvar(starts_s, spare_kvar)
    return {
        charge.name: _cheapest_kw(charge, starts_s, grid_kw, kvar)
        for charge in study.tariff.charges
        if charge.price.contract
    }


def _cheapest_kw(charge: DemandCharge, starts_s: Times, grid_kw: Floats, kvar: Floats) -> float:
    """Of equal ones, the highest. One that never applies in the file is kept."""
    if not (peaks_kw := measured(charge, starts_s, grid_kw, kvar)):
        return charge.price.contract_kw

    def cost(kw: float) -> float:
        other = _with_contract(charge, kw)
        own_kw = measured(other, starts_s, grid_kw, kvar) if charge.measure.statistic.kind == "overruns" else peaks_kw
        return round(sum(line.cost for line in priced(other, own_kw).values()), 2)

    highest_kw = float(charge.measure.quantity.of(grid_kw, kvar).max())
    candidates_kw = np.ceil(np.linspace(highest_kw, 0, CANDIDATES, endpoint=False) / LEAST_KW) * LEAST_KW
    return float(min(candidates_kw.clip(min=LEAST_KW).round(1), key=cost))
