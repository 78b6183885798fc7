"""The [[charge]] table."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from edge_agent.config.tariff_parts import MAX_PRICE, SeasonText, TimedTable, plain_text
from edge_agent.tariff.charge import DemandCharge, check_interval_minutes
from edge_agent.tariff.measure import Averaging, Kind, Measure, Quantity, Statistic
from edge_agent.tariff.periods import Billing
from edge_agent.tariff.prices import Contract, DemandPrice, Fee, Ratchet, Tier
from edge_agent.tariff.window import Season, Window
from edge_agent.toml_file import Table, from_text

OTHER_WORDS = {
    "kva": 'for demand in kVA, write quantity = "kva"',
    "rolling": "for a rolling window, write its step, such as step_minutes = 5",
    "sliding": "for a rolling window, write its step, such as step_minutes = 5",
    "coincident": "coincident peaks are not modelled as a charge, since they are announced: use edge-agent call",
}

_NEEDS = {
    "contract_kw": "price_per_kw",
    "excess_price_per_kw": "contract_kw",
    "contract_floor_pct": "contract_kw",
    "tolerance_pct": "excess_price_per_kw",
}
_EXCLUDES = {
    "contract_kw": ("minimum_kw",),
    "fees": ("price_per_kw", "prices", "ratchet_pct"),
    "min_power_factor": ("quantity",),
}


class TierTable(Table):
    per_kw: float = Field(ge=0, le=MAX_PRICE, examples=["15.5"])
    up_to_kw: float | None = Field(None, gt=0)
    season: SeasonText = Season()


class FeeTable(Table):
    fee: float = Field(ge=0, le=MAX_PRICE, examples=["328"])
    under_kw: float | None = Field(None, gt=0)


class ChargeTable(TimedTable):
    window: Annotated[Window, from_text(Window.parse_several)] = Field(examples=['"12:00-18:00"'])
    name: Annotated[str, AfterValidator(plain_text)] = Field("demand", max_length=100)
    interval_minutes: Annotated[int, AfterValidator(check_interval_minutes)] = 15
    billing: Billing = "month"
    offset_s: float = Field(0.0, gt=-3600, lt=3600)
    price_per_kw: float | None = Field(None, ge=0, le=MAX_PRICE)
    prices: list[TierTable] = Field(default_factory=list, max_length=120)
    priced_by_day: bool = False
    minimum_kw: float = Field(0.0, ge=0, le=1e6)
    ratchet_pct: float = Field(0.0, ge=0, le=100)
    ratchet_months: int = Field(11, ge=1, le=60)
    ratchet_season: SeasonText = Season()
    quantity: Literal["kw", "kva"] = "kw"
    min_power_factor: float | None = Field(None, ge=0.5, le=1)
    step_minutes: Annotated[int, AfterValidator(check_interval_minutes)] | None = None
    statistic: Kind = "max"
    top: int = Field(1, ge=1, le=31)
    contract_kw: float | None = Field(None, gt=0, le=1e6)
    excess_price_per_kw: float | None = Field(None, ge=0, le=MAX_PRICE)
    contract_floor_pct: float = Field(100.0, ge=0, le=100)
    tolerance_pct: float = Field(0.0, ge=0, le=100)
    fees: list[FeeTable] = Field(default_factory=list, max_length=50)

    @property
    def every_minutes(self) -> int:
        """From one reading to the next."""
        return self.step_minutes or self.interval_minutes

    @property
    def kva_share(self) -> float:
        return 1.0 if self.quantity == "kva" else self.min_power_factor or 0.0

    def measure(self, step_minutes: int, power_factor: float | None) -> Measure:
        """For accounts that are kept in `step_minutes`."""
        is_at_peak = self.min_power_factor and "statistic" not in self.model_fields_set
        return Measure(
            Quantity(self.kva_share, power_factor if self.kva_share else None),
            Averaging(self.interval_minutes // step_minutes, self.every_minutes // step_minutes),
            Statistic("at-kw-peak" if is_at_peak else self.statistic, self.top),
        )

    @property
    def price(self) -> DemandPrice:
        tiers = [Tier(each.per_kw, each.up_to_kw or math.inf, each.season) for each in self.prices]
        tiers += [] if self.price_per_kw is None else [Tier(self.price_per_kw)]
        ratchet = Ratchet(self.ratchet_pct / 100, self.ratchet_months, self.ratchet_season)
        fees = tuple(Fee(each.fee, each.under_kw or math.inf) for each in self.fees)
        price = DemandPrice(
            tuple(tiers), self.minimum_kw, ratchet if ratchet.share else None, self.priced_by_day, None, fees
        )
        if self.contract_kw is None:
            return price
        excess = (self.price_per_kw or 0.0) if self.excess_price_per_kw is None else self.excess_price_per_kw
        contract = Contract(self.contract_kw, excess, self.contract_floor_pct / 100, self.tolerance_pct / 100)
        return replace(price, contract=contract).with_contract(self.contract_kw)

    @model_validator(mode="before")
    @classmethod
    def _is_spelled_our_way(cls, table: Any) -> Any:
        for key, value in table.items() if isinstance(table, dict) else ():
            said = key.lower() if key in cls.model_fields and key != "billing" else f"{key} {str(value)[:40]}".lower()
            for word, reason in OTHER_WORDS.items():
                if word in said:
                    raise ValueError(f"{key[:40]}: {reason}")
        return table

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        DemandCharge(self.hours, self.every_minutes)
        if self.prices and self.price_per_kw is not None:
            raise ValueError("it has both price_per_kw and prices: keep one")
        if self.ratchet_pct and self.billing != "month":
            raise ValueError('a ratchet is modelled only with billing = "month": remove ratchet_pct')
        if not self.ratchet_pct and (idle := self.model_fields_set & {"ratchet_months", "ratchet_season"}):
            raise ValueError(f"{min(idle)} does nothing without ratchet_pct: add that, such as ratchet_pct = 80")
        for day in (date(2001, month, 16) for month in range(1, 13)):
            ends_kw = [tier.up_to_kw for tier in self.price.tiers if tier.season.holds(day)]
            if ends_kw and (ends_kw[-1] < math.inf or any(low >= high for low, high in pairwise(ends_kw))):
                raise ValueError(
                    f"the prices of {day:%B} are not tiers: raise up_to_kw from one to the next, and leave it off the "
                    "last"
                )
        return self

    @model_validator(mode="after")
    def _keys_combine(self) -> Self:
        given = {
            key
            for key in self.model_fields_set
            if getattr(self, key) != type(self).model_fields[key].get_default(call_default_factory=True)
        }
        for key, needed in _NEEDS.items():
            if key in given and needed not in given:
                raise ValueError(f"{key} does nothing without {needed}: add that")
        for key, others in _EXCLUDES.items():
            if key in given and (clashing := given.intersection(others)):
                raise ValueError(f"{key} is not modelled together with {min(clashing)}: keep one")
        return self

    @model_validator(mode="after")
    def _measure_is_whole(self) -> Self:
        kind = self.measure(1, None).statistic.kind
        if self.interval_minutes % self.every_minutes:
            raise ValueError(
                f"step_minutes must divide interval_minutes, which is {self.interval_minutes}: correct one"
            )
        if kind.startswith("top-") != ("top" in self.model_fields_set):
            raise ValueError('top goes with statistic = "top-days" or "top-intervals": give both, such as top = 3')
        if kind != "max" and self.billing != "month":
            raise ValueError(f'the statistic {kind} is modelled only with billing = "month": change one')
        if kind == "at-kw-peak" and not self.kva_share:
            raise ValueError('at-kw-peak is for reading kVA there: add quantity = "kva", or remove it')
        if kind not in ("max", "at-kw-peak") and self.ratchet_pct:
            raise ValueError(f"a ratchet is not modelled on the statistic {kind}: keep one")
        if kind == "overruns" and (
            self.excess_price_per_kw is None or self.tolerance_pct or self.contract_floor_pct < 100
        ):
            raise ValueError(
                "overruns need contract_kw and excess_price_per_kw, and no tolerance or floor: correct that"
            )
        fees = self.price.fees
        is_rising = all(low.under_kw < high.under_kw and low.fee < high.fee for low, high in pairwise(fees))
        if fees and not (is_rising and len(fees) > 1 and fees[-1].under_kw == math.inf):
            raise ValueError("the fees are not steps: raise fee and under_kw in each, and leave under_kw off the last")
        return self
