"""The economic policy's plan as the status shows it."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from edge_agent.control.trade_plan import TradePlan
from edge_agent.policies.day_ahead import Step
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.prices import money


@lru_cache(maxsize=1)
def plan_status(plan: TradePlan, charge: DemandCharge, currency: str) -> dict[str, Any]:
    def time(intervals: int) -> str:
        return charge.local(plan.start_s + intervals * charge.interval_s).isoformat()

    steps = plan.day_ahead.steps
    return {
        "why": _Reasons(plan, charge, currency).now(),
        "price_per_kwh": float(plan.prospect.prices[0]),
        "reserve_kwh": plan.day_ahead.reserve,
        "steps": [
            {
                "start": time(step.first),
                "end": time(step.end),
                "action": step.action,
                "storage_kwh": step.kwh,
                "value": step.value,
                "energy_left_kwh": step.energy,
            }
            for step in steps
        ],
    }


class _Reasons:
    def __init__(self, plan: TradePlan, charge: DemandCharge, currency: str) -> None:
        self._plan, self._prospect, self._charge, self._currency = plan, plan.prospect, charge, currency
        self._step, *later = plan.day_ahead.steps
        self._sale = next((step for step in later if step.action == "sell"), None)
        self._refill = next((step for step in later if step.action == "charge"), None)
        purpose = "so that ratio_limit holds" if plan.day_ahead.is_for_the_bound else "for peaks"
        self._kept = f"{plan.day_ahead.reserve:,.0f} kWh is kept {purpose}"

    def now(self) -> str:
        if self._prospect.called[0] and not self._prospect.may_trade:
            return "it discharges for the called event, and has no plan to weigh that against the peak"
        if not self._prospect.may_trade:
            return "it only shaves and refills, since it cannot recharge or has under three days of history"
        reasons = {"shave": self._shaving, "sell": self._selling, "charge": self._charging, "hold": self._holding}
        return reasons[self._step.action]()

    def _shaving(self) -> str:
        plan = self._plan
        holds = f"it holds the import to {plan.orders.level / self._charge.interval_h:,.1f} kW"
        if not self._prospect.is_priced:
            return f"{holds}, since more would be a new peak"
        raised = [each for each in self._prospect.horizon.charges if each.inside[0] and each.billed < plan.load_kwh]
        per_kw = money(sum(state.price for state in raised), self._currency, decimals=2)
        return f"{holds}, since each kW of a new peak could cost {per_kw}"

    def _selling(self) -> str:
        saves = self._price(self._step.value / self._step.kwh)
        return f"it discharges, since a kWh saves {saves} after wear, and {self._put_back()}; {self._kept}"

    def _charging(self) -> str:
        use = self._later_use() if self._sale else "a full battery guards the peak"
        return f"it charges at {self._price(self._step.value / self._step.kwh)} a kWh, since {use}"

    def _holding(self) -> str:
        price, refill, sale = float(self._prospect.prices[0]), self._refill, self._sale
        if refill and not (sale and sale.first < refill.first):
            later = f"{self._price(refill.value / refill.kwh)} a kWh from {self._time(refill)}"
            return f"it waits to charge at {later}, against {self._price(price)} now"
        if not (self._prospect.prices.any() or self._prospect.called.any()):
            return "it holds, since energy has no price, and a full battery guards the peak"
        if self._plan.day_ahead.is_for_the_bound:
            return f"it holds, since {self._kept}"
        saves = self._price(price + float(self._prospect.called[0]) - self._prospect.wear_cost)
        other = self._later_use() if sale else self._put_back()
        return f"it holds, since a kWh saves {saves} after wear now, and {other}; {self._kept}"

    def _later_use(self) -> str:
        assert self._sale
        return (
            f"one should save {self._price(self._sale.value / self._sale.kwh)} after wear from {self._time(self._sale)}"
        )

    def _put_back(self) -> str:
        price = self._prospect.usual_refill_price
        if refill := self._refill:
            price = refill.value / refill.kwh / self._plan.orders.model.efficiency
        return f"costs {self._price(price)} to put back"

    def _price(self, per_kwh: float) -> str:
        return money(per_kwh, self._currency, decimals=3)

    def _time(self, step: Step) -> str:
        return f"{self._charge.local(self._plan.start_s + step.first * self._charge.interval_s):%H:%M}"
