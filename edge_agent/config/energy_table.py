"""The [[energy]] table."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from edge_agent.config.tariff_parts import MAX_PRICE, TimedTable
from edge_agent.tariff.energy import EnergyPrice, EnergyTiers
from edge_agent.tariff.price_file import PriceFile
from edge_agent.tariff.zones import zone_named
from edge_agent.toml_file import Table, from_text


def _beside_its_file(name: object, info: ValidationInfo) -> Path:
    if not isinstance(name, str) or not name or not name.isprintable():
        raise ValueError('it must be the name of a file: write it like "prices.csv"')
    return Path((info.context or {}).get("folder") or ".", name)


def _names(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list) else [value]
    if not 1 <= len(names) <= 10 or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError('it must be the start of a heading or a label, or a list of those: write it like "SE3"')
    return tuple(map(str, names))


def _unit(text: str) -> str:
    from edge_agent.price_files.units import stated_unit

    return stated_unit(text)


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
    prices_column: Annotated[tuple[str, ...], PlainValidator(_names)] = ()
    prices_unit: Annotated[str | None, from_text(_unit)] = None
    prices_timezone: Annotated[tzinfo | None, from_text(zone_named)] = None
    prices_dates: Literal["day-first", "month-first", "year-first"] | None = None
    prices_decimal: Literal["point", "comma"] | None = None
    prices_stamps: Literal["start", "end"] | None = None

    def price(self, zone: tzinfo, currency: str, tariff_per_kwh: float) -> EnergyPrice:
        """`tariff_per_kwh` is about what a kWh would cost, to judge by the tariff's fixed prices."""
        if self.tiers:
            return EnergyPrice(
                self.hours, self.tiers[0].per_kwh, self.export_price_per_kwh, None, _tiers_of(self.tiers)
            )
        file = None
        if self.prices_file:
            from edge_agent.price_files.series import PriceHints

            hints = PriceHints(
                columns=self.prices_column,
                unit=self.prices_unit,
                file_zone=self.prices_timezone,
                dates=self.prices_dates,
                decimal=self.prices_decimal,
                stamps=self.prices_stamps,
                site_zone=zone,
                currency=currency,
                tariff_per_kwh=tariff_per_kwh,
            )
            file = PriceFile(self.prices_file, hints)
        return EnergyPrice(self.hours, self.price_per_kwh, self.export_price_per_kwh, file)

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        others = self.model_fields_set & {"price_per_kwh", "prices_file"}
        if not self.prices_file and (keys := [key for key in self.model_fields_set if key.startswith("prices_")]):
            raise ValueError(f"{min(keys)} describes a price file: add prices_file")
        if self.tiers and others:
            raise ValueError(f"it has both tiers and {min(others)}: keep one")
        if self.tiers:
            _tiers_of(self.tiers)
        elif not others:
            raise ValueError("price_per_kwh is missing: add it, such as price_per_kwh = 0.12, or give a prices_file")
        return self
