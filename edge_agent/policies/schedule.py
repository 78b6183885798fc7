"""What a plan that trades expects to do in the day ahead, and why, in money."""

from __future__ import annotations

from itertools import groupby
from typing import NamedTuple

from edge_agent.policies.inputs import PlanInputs, TradingInputs
from edge_agent.policies.plan import Action, EnergyTargets, PlannedStep, Schedule
from edge_agent.tariff.prices import money

IDLE_SHARE = 0.01
"""A move of less than this share of the rate limit is not worth showing."""


class DayAhead(NamedTuple):
    """The mean of the scenarios, and what each interval would be told. Lists start with the open interval.

    Attributes:
        for_peaks_kwh: What the open interval keeps for likely peaks.
        for_guarantee_kwh: What it keeps so that the guarantee holds.
    """

    loads_kwh: list[float]
    levels_kwh: list[float]
    ceilings_kwh: list[float]
    targets: list[EnergyTargets]
    for_peaks_kwh: float
    for_guarantee_kwh: float
    may_trade: bool


def schedule_of(inputs: PlanInputs, day: DayAhead) -> Schedule:
    """A real day will differ from the mean, and is planned again in each interval."""
    assert inputs.trading
    steps = []
    for action, run in groupby(_each_interval(inputs, day), lambda step: step.action):
        alike = list(run)
        kwh, value = sum(step.storage_kwh for step in alike), sum(step.value for step in alike)
        steps.append(PlannedStep(alike[0].first, alike[-1].end, action, kwh, value, alike[-1].energy_left_kwh))
    reserve_kwh, price = max(day.for_peaks_kwh, day.for_guarantee_kwh), float(inputs.trading.prices[0])
    return Schedule(
        inputs.start_s, tuple(steps), reserve_kwh, price, _Reasons(inputs.trading, inputs.start_s, day, steps).now()
    )


def _each_interval(inputs: PlanInputs, day: DayAhead) -> list[PlannedStep]:
    assert inputs.trading
    storage, steps = inputs.trading.storage, []
    energy_kwh, (fuel_kwh, fuel_rate_kwh) = min(inputs.traded_kwh, storage.capacity), inputs.trading.fuel
    intervals = zip(day.loads_kwh, day.levels_kwh, day.ceilings_kwh, day.targets, strict=True)
    for number, (load_kwh, level_kwh, ceiling_kwh, targets) in enumerate(intervals):
        kwh = targets.storage_kwh(storage, energy_kwh, load_kwh, ceiling_kwh)
        # As in the loop, fuel cells shave what a sale leaves, and the batteries shave the rest.
        burnt_kwh = max(min(load_kwh - level_kwh - max(kwh, 0.0), fuel_rate_kwh, fuel_kwh), 0.0)
        fuel_kwh, kwh = fuel_kwh - burnt_kwh, max(kwh, 0.0) if burnt_kwh else kwh
        shaved_kwh = min(load_kwh - level_kwh - burnt_kwh, storage.rate, energy_kwh)
        kwh = max(kwh, shaved_kwh) if shaved_kwh > 0 else kwh
        action: Action = "hold"
        if abs(kwh) + burnt_kwh > IDLE_SHARE * storage.rate:
            action = "charge" if kwh < 0 else "shave" if burnt_kwh or kwh == shaved_kwh else "sell"
        energy_kwh = storage.after(energy_kwh, kwh)
        value = _value(inputs.trading, number, load_kwh, kwh)
        steps.append(PlannedStep(number, number + 1, action, kwh + burnt_kwh, value, energy_kwh))
    return steps


def _value(ahead: TradingInputs, number: int, load_kwh: float, kwh: float) -> float:
    less_import_kwh = max(load_kwh, 0.0) - max(load_kwh - kwh, 0.0)
    saved = less_import_kwh * ahead.prices[number] + (kwh - less_import_kwh) * ahead.export_prices[number]
    over_kwh = load_kwh - ahead.call_limits_kwh[number]
    saved += ahead.call_prices[number] * (max(over_kwh, 0.0) - max(over_kwh - kwh, 0.0))
    return float(saved - ahead.wear_cost * max(kwh, 0.0))


class _Reasons:
    def __init__(self, ahead: TradingInputs, start_s: int, day: DayAhead, steps: list[PlannedStep]) -> None:
        self._ahead, self._start_s, self._day = ahead, start_s, day
        self._step, *later = steps
        self._sale = next((step for step in later if step.action == "sell"), None)
        self._refill = next((step for step in later if step.action == "charge"), None)
        self._is_for_guarantee = day.for_guarantee_kwh > day.for_peaks_kwh
        purpose = "so that the guarantee holds" if self._is_for_guarantee else "for peaks"
        self._kept = f"{max(day.for_peaks_kwh, day.for_guarantee_kwh):,.0f} kWh is kept {purpose}"

    def now(self) -> str:
        if self._ahead.call_prices[0] and not self._day.may_trade:
            return "it discharges for the called event, and has no plan to weigh that against the peak"
        if not self._day.may_trade:
            return "it only shaves and refills, since it cannot recharge or has under three days of history"
        reasons = {"shave": self._shaving, "sell": self._selling, "charge": self._charging, "hold": self._holding}
        return reasons[self._step.action]()

    def _shaving(self) -> str:
        ahead, load_kwh = self._ahead, self._day.loads_kwh[0]
        holds = f"it holds the import to {self._day.levels_kwh[0] / ahead.clock.interval_h:,.1f} kW"
        if not ahead.is_priced:
            return f"{holds}, since more would be a new peak"
        raised = [state for state in ahead.horizon.charges if state.inside[0] and state.billed < load_kwh]
        per_kw = money(sum(state.price for state in raised), ahead.currency, decimals=2)
        return f"{holds}, since each kW of a new peak could cost {per_kw}"

    def _selling(self) -> str:
        saves = self._price_of(self._step)
        return f"it discharges, since a kWh saves {saves} after wear, and {self._put_back()}; {self._kept}"

    def _charging(self) -> str:
        use = self._later_use() if self._sale else "a full battery guards the peak"
        return f"it charges at {self._price_of(self._step)} a kWh, since {use}"

    def _holding(self) -> str:
        ahead, refill, sale = self._ahead, self._refill, self._sale
        price = float(ahead.prices[0])
        if refill and not (sale and sale.first < refill.first):
            later = f"{self._price_of(refill)} a kWh from {self._time(refill)}"
            return f"it waits to charge at {later}, against {self._money(price)} now"
        if not (ahead.prices.any() or ahead.call_prices.any()):
            return "it holds, since energy has no price, and a full battery guards the peak"
        if self._is_for_guarantee:
            return f"it holds, since {self._kept}"
        saves = self._money(price + float(ahead.call_prices[0]) - ahead.wear_cost)
        other = self._later_use() if sale else self._put_back()
        return f"it holds, since a kWh saves {saves} after wear now, and {other}; {self._kept}"

    def _later_use(self) -> str:
        assert self._sale
        return f"one should save {self._price_of(self._sale)} after wear from {self._time(self._sale)}"

    def _put_back(self) -> str:
        price = self._ahead.refill_price
        if refill := self._refill:
            price = refill.value / refill.storage_kwh / self._ahead.storage.efficiency
        return f"costs {self._money(price)} to put back"

    def _price_of(self, step: PlannedStep) -> str:
        return self._money(step.value / step.storage_kwh)

    def _money(self, per_kwh: float) -> str:
        return money(per_kwh, self._ahead.currency, decimals=3)

    def _time(self, step: PlannedStep) -> str:
        clock = self._ahead.clock
        return f"{clock.local(self._start_s + step.first * clock.interval_s):%H:%M}"
