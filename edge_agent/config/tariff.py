"""The [tariff], [[charge]] and [[energy]] tables, of a site file or of a file of their own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date, tzinfo
from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, field_validator, model_validator

from edge_agent.config.charge_table import ChargeTable
from edge_agent.config.energy_table import EnergyTable
from edge_agent.config.tariff_parts import MAX_PRICE, plain_text
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.energy import Amount, Export, Rebate, Terms
from edge_agent.tariff.periods import Calendar
from edge_agent.tariff.tariff import Tariff
from edge_agent.tariff.window import ALL_DAY, MonthDay, parse_month_day
from edge_agent.toml_file import Table, from_text

MAX_CHARGES = 16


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


class RebateTable(Table):
    from_hours: float = Field(gt=0, le=8784, examples=["7000"])
    from_kwh: float = Field(0.0, ge=0, le=1e12)
    pay_pct: float = Field(ge=0, le=100, examples=["20"])


class TariffTable(Table):
    currency: Annotated[str, AfterValidator(plain_text)] = Field("", max_length=8)
    holidays: list[Annotated[date | MonthDay, PlainValidator(_holiday)]] = Field(default_factory=list, max_length=1000)
    read_day: int = Field(1, ge=1, le=31)
    read_dates: list[Annotated[date, PlainValidator(_date)]] = Field(default_factory=list, max_length=1000)
    year_starts: Annotated[MonthDay, from_text(parse_month_day)] = (1, 1)
    power_factor: float | None = Field(None, ge=0.1, le=1)
    export: Export = "credited"
    fixed_per_month: float = Field(0.0, ge=-MAX_PRICE, le=MAX_PRICE)
    fixed_per_day: float = Field(0.0, ge=-MAX_PRICE, le=MAX_PRICE)
    minimum_per_month: float = Field(0.0, ge=0, le=MAX_PRICE)
    minimum_per_day: float = Field(0.0, ge=0, le=MAX_PRICE)
    rebates: list[RebateTable] = Field(default_factory=list, max_length=10)

    @property
    def terms(self) -> Terms:
        fixed = Amount(self.fixed_per_month, self.fixed_per_day)
        rebates = tuple(Rebate(each.from_hours, each.from_kwh, each.pay_pct / 100) for each in self.rebates)
        return Terms(self.export, fixed, Amount(self.minimum_per_month, self.minimum_per_day), rebates)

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
    if len({table.offset_s for table in tables}) > 1:
        raise ValueError("charges with different offset_s are not modelled: give all of them the same")
    if len({table.price.is_known for table in tables}) > 1:
        unpriced = next(table.name for table in tables if not table.price.is_known)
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
    if table.power_factor and not any(each.kva_share for each in charges):
        raise ValueError('power_factor does nothing without quantity = "kva" or min_power_factor: add one to a charge')
    billing = charges[0].billing if len(charges) == 1 else "month"
    tiers = [tier for each in energy for tier in each.tiers]
    is_monthly = tiers or table.fixed_per_month or table.minimum_per_month or table.export != "credited"
    if billing == "day" and is_monthly:
        raise ValueError(
            "tiers, amounts for a month and carried export need a monthly bill, and the only charge is daily: "
            "add a monthly [[charge]] with price_per_kw = 0"
        )
    sizes_blocks = any(each.hours == ALL_DAY and each.billing == billing and each.price.is_known for each in charges)
    if table.rebates and not (billing == "year" and sizes_blocks):
        raise ValueError(
            'rebates need the year\'s peak: keep one priced [[charge]], for all hours, with billing = "year"'
        )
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


def _usual_per_kwh(charges: Sequence[ChargeTable], energy: Sequence[EnergyTable]) -> float:
    """A rough size for a price file's prices, whatever the currency. A kW for a month costs about 200 kWh."""
    per_kwh = [abs(each.price_per_kwh) for each in energy]
    for charge in charges:
        per_kw = max([charge.price_per_kw or 0.0, *(tier.per_kw for tier in charge.prices)])
        times_a_month = {"day": 30, "month": 1, "year": 1 / 12}["day" if charge.priced_by_day else charge.billing]
        per_kwh.append(per_kw * times_a_month / 200)
    return max(per_kwh)


def tariff_of(
    table: TariffTable, charges: Sequence[ChargeTable], energy: Sequence[EnergyTable], zone: tzinfo
) -> Tariff:
    calendar = Calendar(frozenset(table.holidays), tuple(table.read_dates), table.read_day, table.year_starts)
    step_minutes = math.gcd(*(each.every_minutes for each in charges))
    return Tariff(
        tuple(
            DemandCharge(
                each.hours,
                step_minutes,
                each.billing,
                zone,
                each.name,
                calendar,
                each.price,
                each.measure(step_minutes, table.power_factor),
            )
            for each in charges
        ),
        tuple(each.price(zone, table.currency, _usual_per_kwh(charges, energy)) for each in energy),
        table.currency,
        table.terms,
    )
