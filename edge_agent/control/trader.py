"""The planner under the economic policy. It plans every interval, billed or not, and again as the load turns out."""

from __future__ import annotations

import math
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.plan import Solvable
from edge_agent.control.planner import REPLAN_EVERY_S, SOLVER_PATIENCE_S, Means, Planner
from edge_agent.control.trade_plan import TradePlan
from edge_agent.policies.economic import Economic
from edge_agent.policies.prospect import prospect_from

MOVED_SHARE_S = 4.0
"""It plans again when the load's move, as a share of the storage's power, times the plan's age comes to this."""
PLAN_GIVE_BACK_SHARE = 0.0025
"""As `GIVE_BACK_SHARE`, for the smaller margin that a plan charges with."""
LEAST_SPREAD_S = 30.0
"""What is left to trade is spread over at least this long."""


class Trade(NamedTuple):
    """The powers that reach the plan's energies by the interval's end. All are magnitudes."""

    sell_kw: float = 0.0
    export_kw: float = 0.0
    """How far that may take the site into export."""
    buy_kw: float = 0.0
    surplus_kw: float = 0.0
    ceiling_kw: float = 0.0
    rise_kw: float = 0.0
    """The sudden rise in load that charging must allow for."""


class Trader(Planner):
    def __init__(self, accounts: Accounts, policy: Economic) -> None:
        super().__init__(accounts, policy)
        self.solved: TradePlan | None = None
        """The latest. It may be of the interval before."""
        self._economic = policy
        self._latest: TradePlan | None = None
        self._followed_s = -math.inf
        self._price_files = accounts.tariff.price_files
        self._prices_read: list[object] = []

    def start_over(self) -> None:
        super().start_over()
        self.solved = self._latest = None

    def update(self, now_s: float, solved: Solvable | None, means: Means, load_kwh: float | None) -> Solvable | None:
        slot, latest = self._slot, self._latest
        if latest and solved is latest and slot and latest.start_s == slot.start_s:
            self.solved, self.plan, self._followed_s = latest, latest.shaving, now_s
            self.free_kwh = latest.orders.ceiling * (1 - PLAN_GIVE_BACK_SHARE)
        self._note_lateness(now_s)
        if now_s - self._followed_s > SOLVER_PATIENCE_S:
            self.solved = None
        if slot is None or load_kwh is None or means.power_kw <= 0:
            return None
        load_kwh = self._accounts.as_usual_kwh(slot, load_kwh)
        is_open = latest is not None and latest.start_s == slot.start_s
        prices_read = [self._accounts.calls, *(file.readings for file in self._price_files)]
        if latest and is_open and (self._has_changed(now_s, means) or prices_read != self._prices_read):
            self.causes.add("replan")
        elif latest and is_open and not self._load_has_moved(now_s, latest, load_kwh):
            return None
        prospect = prospect_from(self._accounts, slot, means.at_open_kwh, self._rate_kw(means, is_open))
        if prospect.situation and prospect.situation.outlook:
            prospect.situation.outlook()
        self._latest = TradePlan(slot.start_s, self._economic, prospect, load_kwh)
        self.asked, self._prices_read = self._latest.shaving, prices_read
        self._note_asking(now_s, means)
        return self._latest

    def trade(self, energy_kwh: float, load_kw: float, rise_kw: float, remaining_s: float) -> Trade:
        """Until a new interval's plan is solved, the last one may go on selling, but not buying."""
        if not (self.solved and self._slot):
            return Trade()
        orders, hours = self.solved.orders, self._accounts.charge.interval_h
        aims, model, left_h = orders.aims, orders.model, max(remaining_s, LEAST_SPREAD_S) / 3600
        kept_kwh, export_kw = self.solved.prospect.energy - orders.most, model.export_rate / hours
        sold_kw = min((energy_kwh - max(aims.into_load, kept_kwh)) / left_h, load_kw - orders.sold_down_to / hours)
        exported_kw = min((energy_kwh - max(aims.into_export, kept_kwh)) / left_h, load_kw + export_kw)
        if max(sold_kw, exported_kw) > 0:
            return Trade(max(sold_kw, exported_kw), export_kw * (exported_kw > max(sold_kw, 0.0)))
        if self.solved.start_s != self._slot.start_s:
            return Trade()

        def filling_kw(aim_kwh: float) -> float:
            is_full = aim_kwh >= model.capacity * (1 - 1e-9)  # Then the battery says when it is.
            return math.inf if is_full else max(aim_kwh - energy_kwh, 0.0) / model.efficiency / left_h

        surplus_kw = min(filling_kw(aims.from_surplus), max(-load_kw, 0.0))
        return Trade(0.0, 0.0, filling_kw(aims.from_grid), surplus_kw, orders.ceiling / hours, rise_kw)

    def _load_has_moved(self, now_s: float, latest: TradePlan, load_kwh: float) -> bool:
        """Only the level depends on it, and only where there is something to shave."""
        if latest is not self.solved or max(load_kwh, latest.load_kwh) < latest.orders.level:
            return False
        age_s, moved_share = now_s - self._asked_s, abs(load_kwh - latest.load_kwh) / latest.orders.model.rate
        return age_s >= REPLAN_EVERY_S and moved_share * age_s >= MOVED_SHARE_S
