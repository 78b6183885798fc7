"""Shows the future to the policies that are allowed to see it, which only a back-test can do."""

from __future__ import annotations

from statistics import fmean

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.policies.base import Foresight
from edge_agent.study.case import Study
from edge_agent.study.hindsight import Levels
from edge_agent.tariff.charge import Slot


class FutureLoad:
    """Without `best_levels_kw`, each window stands alone, and its best level is that of one full store."""

    def __init__(self, study: Study, accounts: Accounts, best_levels_kw: Levels | None) -> None:
        self._best_levels_kw, hours = best_levels_kw, study.charge.interval_h
        self._windows = {charge.name: study.windows_of(charge) for charge in study.tariff.charges}
        days = [tuple(max(kw, 0.0) * hours for _, kw in window) for window in study.windows]
        self._means = fmean(map(accounts.ledgers[0].hindsight_kwh, days)), fmean(map(sum, days))

    def foresee(self, ledger: Ledger, now: Slot) -> Foresight:
        name, hours = ledger.charge.name, ledger.charge.interval_h
        demands = {slot.start_s: max(kw, 0.0) * hours for slot, kw in self._windows[name].get(now.window_open_s, ())}
        ahead = tuple(demand for start_s, demand in demands.items() if start_s > now.start_s)
        if self._best_levels_kw:
            return Foresight(ahead, self._best_levels_kw.get((name, now.period), 0.0) * hours, *self._means)
        return Foresight(ahead, ledger.hindsight_kwh(tuple(demands.values())), *self._means)
