"""The [tariff], [[charge]] and [[energy]] tables, of a site file or of a file of their own."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence
from datetime import date, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, field_validator, model_validator

from edge_agent.tariff.charge import DemandCharge, check_interval_minutes
from edge_agent.tariff.energy import Amount, EnergyPrice, EnergyTiers, Export, Terms
from edge_agent.tariff.periods import Billing, Calendar
from edge_agent.tariff.price_file import PriceFile
from edge_agent.tariff.prices import DemandPrice, Ratchet, Tier
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import ALL_DAY, EVERY_DAY, MonthDay, Season, Window, parse_days, parse_month_day
from edge_agent.toml_file import Table, from_text

MAX_CHARGES = 16
MAX_PRICE = 1e9
NOT_MODELLED = {
    "kva": "demand in kVA is not modelled, since the agent moves only real power",
    "rolling": "rolling demand windows are not modelled: the agent steers to fixed intervals, and would overshoot",
    "sliding": "rolling demand windows are not modelled: the agent steers to fixed intervals, and would overshoot",
    "coincident": "coincident peaks are not modelled, since they need a signal from the grid",
}

SeasonText = Annotated[Season, from_text(Season.parse)]


def _plain_text(text: str) -> str:
    if "\ufffd" in text:
        raise ValueError("it is not UTF-8 text: save the file as UTF-8")
    if any(unicodedata.category(each) == "Cc" for each in text):
        raise ValueError("it has a null or control character: remove that")
    return text


def _date(value: object) -> date:
    try:
        day = value if type(value) is date else date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"{str(value)[:40]!r} is not a date: write it like 2025-07-14") from None
    if not 1970 <= day.year <= 2200:
        raise ValueError(f"{day} is out of range: correct its year")
    return day


def _holiday(value: object) -> date | MonthDay:
    return parse_month_day(value) if isinstance(value, str) and len(value) <= 5 else _date(value)


class HoursTable(Table):
    window: Annotated[Window, from_text(Window.parse_several)] = ALL_DAY
    days: Annotated[frozenset[int], from_text(parse_days)] = EVERY_DAY
    season: SeasonText = Season()

    @property
    def own_hours(self) -> Window:
        return self.window.only(self.days, self.season)


class TimedTable(HoursTable):
    also: list[HoursTable] = Field(default_factory=list, max_length=48)

    @property
    def hours(self) -> Window:
        return Window.union(table.own_hours for table in (self, *self.also))


class TierTable(Table):
    per_kw: float = Field(ge=0, le=MAX_PRICE, examples=["15.5"])
    up_to_kw: float | None = Field(None, gt=0)
    season: SeasonText = Season()


class ChargeTable(TimedTable):
    window: Annotated[Window, from_text(Window.parse_several)] = Field(examples=['"12:00-18:00"'])
    name: Annotated[str, AfterValidator(_plain_text)] = Field("demand", max_length=100)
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

    @property
    def price(self) -> DemandPrice:
        tiers = [Tier(each.per_kw, each.up_to_kw or math.inf, each.season) for each in self.prices]
        tiers += [] if self.price_per_kw is None else [Tier(self.price_per_kw)]
        ratchet = Ratchet(self.ratchet_pct / 100, self.ratchet_months, self.ratchet_season)
        return DemandPrice(tuple(tiers), self.minimum_kw, ratchet if ratchet.share else None, self.priced_by_day)

    @model_validator(mode="before")
    @classmethod
    def _is_modelled(cls, table: Any) -> Any:
        for key, value in table.items() if isinstance(table, dict) else ():
            said = key.lower() if key in cls.model_fields and key != "billing" else f"{key} {str(value)[:40]}".lower()
            for word, reason in NOT_MODELLED.items():
                if word in said:
                    raise ValueError(f"{key[:40]}: {reason}. Remove it only if the utility does not bill that way")
        return table

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        DemandCharge(self.hours, self.interval_minutes)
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


def _beside_its_file(name: object, info: ValidationInfo) -> Path:
    if not isinstance(name, str) or not name or not name.isprintable():
        raise ValueError('it must be the name of a file: write it like "prices.csv"')
    return Path((info.context or {}).get("folder") or ".", name)


_BOUNDS: dict[str, Literal["bill", "day", "kw"]] = {
    "up_to_kwh": "bill",
    "up_to_kwh_per_day": "day",
    "up_to_kwh_per_kw": "kw",
}


class EnergyTierTable(Table):
    per_kwh: float = Field(ge=-MAX_PRICE, le=MAX_PRICE, examples=["0.12"])
    up_to_kwh: float | None = Field(None, gt=0, le=1e12)
    up_to_kwh_per_day: float | None = Field(None, gt=0, le=1e12)
    up_to_kwh_per_kw: float | None = Field(None, gt=0, le=1e12)


def _tiers_of(tables: Sequence[EnergyTierTable]) -> EnergyTiers:
    keys = [key for key in _BOUNDS if any(getattr(table, key) for table in tables)] or ["up_to_kwh"]
    if len(keys) > 1:
        raise ValueError(f"tiers that mix {keys[0]} and {keys[1]} are not modelled: use one of them")
    *bounds, last = (getattr(table, keys[0]) for table in tables)
    if last or not all(bounds) or any(low >= high for low, high in pairwise(bounds)):
        raise ValueError(f"these are not tiers: raise {keys[0]} from one to the next, and leave it off the last")
    return EnergyTiers(tuple(table.per_kwh for table in tables), tuple(bounds), _BOUNDS[keys[0]])


class EnergyTable(TimedTable):
    tiers: list[EnergyTierTable] = Field(default_factory=list, max_length=20)
    price_per_kwh: float = Field(0.0, ge=-MAX_PRICE, le=MAX_PRICE)
    export_price_per_kwh: float = Field(0.0, ge=-MAX_PRICE, le=MAX_PRICE)
    prices_file: Annotated[Path | None, PlainValidator(_beside_its_file)] = None

    def price(self, zone: tzinfo) -> EnergyPrice:
        if self.tiers:
            return EnergyPrice(
                self.hours, self.tiers[0].per_kwh, self.export_price_per_kwh, None, _tiers_of(self.tiers)
            )
        file = PriceFile(self.prices_file, zone) if self.prices_file else None
        return EnergyPrice(self.hours, self.price_per_kwh, self.export_price_per_kwh, file)

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        others = self.model_fields_set & {"price_per_kwh", "prices_file"}
        if self.tiers and others:
            raise ValueError(f"it has both tiers and {min(others)}: keep one")
        if self.tiers:
            _tiers_of(self.tiers)
        elif not others:
            raise ValueError("price_per_kwh is missing: add it, such as price_per_kwh = 0.12, or give a prices_file")
        return self


class TariffTable(Table):
    currency: Annotated[str, AfterValidator(_plain_text)] = Field("", max_length=8)
    holidays: list[Annotated[date | MonthDay, PlainValidator(_holiday)]] = Field(default_factory=list, max_length=1000)
    read_day: int = Field(1, ge=1, le=31)
    read_dates: list[Annotated[date, PlainValidator(_date)]] = Field(default_factory=list, max_length=1000)
    year_starts: Annotated[MonthDay, from_text(parse_month_day)] = (1, 1)
    export: Export = "credited"
    fixed_per_month: float = Field(0.0, ge=-MAX_PRICE, le=MAX_PRICE)
    fixed_per_day: float = Field(0.0, ge=-MAX_PRICE, le=MAX_PRICE)
    minimum_per_month: float = Field(0.0, ge=0, le=MAX_PRICE)
    minimum_per_day: float = Field(0.0, ge=0, le=MAX_PRICE)

    @property
    def terms(self) -> Terms:
        fixed = Amount(self.fixed_per_month, self.fixed_per_day)
        return Terms(self.export, fixed, Amount(self.minimum_per_month, self.minimum_per_day))

    @field_validator("read_dates")
    @classmethod
    def _are_a_month_apart(cls, dates: list[date], info: ValidationInfo) -> list[date]:
        if dates and info.data.get("read_day", 1) != 1:
            raise ValueError("it and read_day say the same thing: keep one")
        for earlier, later in pairwise(dates):
            if not 5 <= (later - earlier).days <= 70:
                raise ValueError(f"{later} does not follow {earlier} by 5 to 70 days: list every read, in order")
        return dates


def _agreeing(tables: list[ChargeTable]) -> list[ChargeTable]:
    names = [table.name for table in tables]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two have the name {twice[0]!r}: give each its own `name`")
    for key in ("interval_minutes", "offset_s"):
        if len({getattr(table, key) for table in tables}) > 1:
            raise ValueError(f"charges with different {key} are not modelled: give all of them the same")
    if len({bool(table.price.tiers) for table in tables}) > 1:
        unpriced = next(table.name for table in tables if not table.price.tiers)
        raise ValueError(f"{unpriced!r} has no price to weigh against the others: add price_per_kw")
    return tables


Charges = Annotated[list[ChargeTable], Field(min_length=1, max_length=MAX_CHARGES), AfterValidator(_agreeing)]
EnergyPrices = Annotated[list[EnergyTable], Field(max_length=100)]


class TariffFile(Table):
    tariff: TariffTable = TariffTable.model_validate({})
    charge: Charges
    energy: EnergyPrices = Field(default_factory=list)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        check_together(self.tariff, self.charge, self.energy)
        return self


def check_together(table: TariffTable, charges: Sequence[ChargeTable], energy: Sequence[EnergyTable]) -> None:
    billing = charges[0].billing if len(charges) == 1 else "month"
    tiers = [tier for each in energy for tier in each.tiers]
    is_monthly = tiers or table.fixed_per_month or table.minimum_per_month or table.export != "credited"
    if billing == "day" and is_monthly:
        raise ValueError(
            "tiers, amounts for a month and carried export need a monthly bill, and the only charge is daily: "
            "add a monthly [[charge]] with price_per_kw = 0"
        )
    sizes_blocks = any(each.hours == ALL_DAY and each.billing == billing and each.price.tiers for each in charges)
    if any(tier.up_to_kwh_per_kw for tier in tiers) and not sizes_blocks:
        raise ValueError(
            f'up_to_kwh_per_kw needs the demand at any hour: add a [[charge]] with window = "00:00-24:00", '
            f'billing = "{billing}" and a price_per_kw, which may be 0'
        )
    if table.export == "net-metered" and any(each.export_price_per_kwh or each.prices_file for each in energy):
        raise ValueError(
            'export = "net-metered" sets kWh against kWh of the same price: '
            "remove it, or else export_price_per_kwh and prices_file"
        )


def tariff_of(
    table: TariffTable, charges: Sequence[ChargeTable], energy: Sequence[EnergyTable], zone: tzinfo
) -> Tariff:
    calendar = Calendar(frozenset(table.holidays), tuple(table.read_dates), table.read_day, table.year_starts)
    return Tariff(
        tuple(
            DemandCharge(each.hours, each.interval_minutes, each.billing, zone, each.name, calendar, each.price)
            for each in charges
        ),
        tuple(each.price(zone) for each in energy),
        table.currency,
        table.terms,
    )
