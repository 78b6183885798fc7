"""Turns a record of OpenEI's Utility Rate Database into the tariff tables of a site file."""

from __future__ import annotations

import json
from calendar import monthrange
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from edge_agent.config.tariff import NOT_MODELLED
from edge_agent.errors import UserError

Schedule = Annotated[
    list[Annotated[list[int], Field(min_length=24, max_length=24)]], Field(min_length=12, max_length=12)
]
Tables = dict[str, Any]


class _Lenient(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Tier(_Lenient):
    rate: float = 0.0
    adj: float = 0.0
    max: float | None = None

    @property
    def price(self) -> float:
        return round(self.rate + self.adj, 9)


Structure = Annotated[list[list[_Tier]], Field(max_length=100)]


class _Record(_Lenient):
    name: str = ""
    utility: str = ""
    country: str = "USA"
    demandratestructure: Structure = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: str = "kW"
    flatdemandstructure: Structure = []
    flatdemandmonths: Annotated[list[int], Field(min_length=12, max_length=12)] | None = None
    flatdemandunit: str = "kW"
    demandwindow: float | None = None
    energyratestructure: Structure = []
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    lookbackpercent: float = Field(0.0, ge=0, le=1)
    lookbackrange: int = 0
    lookbackmonths: Annotated[list[bool], Field(max_length=12)] = []
    demandratchetpercentage: list[float] = []
    coincidentratestructure: Structure = []
    demandreactivepowercharge: float = 0.0
    demandcomments: str = ""
    demandattrs: Any = None


class Imported(NamedTuple):
    title: str
    tables: Tables
    notes: list[str]
    """What the record leaves open, and what was left out."""


def import_urdb(text: str, source: str, interval_minutes: int | None = None) -> Imported:
    try:
        record = _Record.model_validate({key: value for key, value in _one_record(text).items() if value is not None})
        _refuse_the_unmodelled(record)
        charges = [*_flat_charge(record), *_timed_charges(record)]
        energy = [
            _hours(record, "energy", number) | {"price_per_kwh": tiers[0].price}
            for number, tiers in enumerate(record.energyratestructure)
            if tiers and _hours(record, "energy", number)
        ]
    except ValidationError as error:
        first = error.errors()[0]
        place = " ".join(map(str, first["loc"]))
        raise UserError(f"{source}: {place}: {first['msg'].lower()}: download the record again") from error
    except ValueError as error:
        raise UserError(f"{source}: {error}") from error
    if not charges:
        raise UserError(f"{source} has no demand charge, so there is no peak to cut: check that it is the right record")
    minutes = interval_minutes or record.demandwindow or 15
    if minutes != int(minutes) or minutes < 1 or 60 % minutes:
        raise UserError(
            f"{source}: demandwindow of {minutes:g} minutes does not divide an hour: give --interval-minutes"
        )
    tables = {
        "tariff": {"currency": "$" if record.country == "USA" else ""},
        "charge": [charge | {"interval_minutes": int(minutes)} for charge in charges],
        "energy": energy,
    }
    title = ", ".join(filter(None, [record.utility, record.name]))
    return Imported(_one_line(title), tables, list(_notes(record, interval_minutes)))


def _one_record(text: str) -> dict[str, Any]:
    try:
        found = json.loads(text)
        found = json.loads(found) if isinstance(found, str) else found  # Some tools save the reply as one string.
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({str(error)[:80]}): download the record again") from error
    records = found.get("items", [found]) if isinstance(found, dict) else found
    if not isinstance(records, list) or len(records) != 1 or not isinstance(records[0], dict):
        count = len(records) if isinstance(records, list) and len(records) != 1 else "no"
        raise ValueError(f"it holds {count} URDB records: save one alone, by its label")
    return records[0]


def _is_priced(structure: Iterable[list[_Tier]]) -> bool:
    return any(tier.price for tiers in structure for tier in tiers)


def _refuse_the_unmodelled(record: _Record) -> None:
    if _is_priced(record.coincidentratestructure):
        raise ValueError(
            f"coincidentratestructure: {NOT_MODELLED['coincident']}. To go on without it, delete that field"
        )
    for key, structure in (
        ("demandrateunit", record.demandratestructure),
        ("flatdemandunit", record.flatdemandstructure),
    ):
        unit = getattr(record, key)
        if _is_priced(structure) and unit.lower() != "kw":
            reason = NOT_MODELLED["kva"] if "kva" in unit.lower() else "only kW for a month is imported"
            raise ValueError(f"{key} is {unit[:20]!r}: {reason}. A charge in kW can be written as a [[charge]] table")
    if any(record.demandratchetpercentage):
        raise ValueError(
            "demandratchetpercentage does not say which months the ratchet looks back on: delete that field, "
            "and add ratchet_pct to the imported tables from the tariff sheet"
        )
    if record.lookbackpercent and not (record.lookbackrange or any(record.lookbackmonths)):
        raise ValueError("lookbackpercent has no lookbackrange or lookbackmonths: add one, from the tariff sheet")
    if record.lookbackpercent and not _is_priced(record.flatdemandstructure):
        raise ValueError(
            "lookbackpercent does not say which time-of-use charge it ratchets: delete that field, "
            "and add ratchet_pct to the imported tables from the tariff sheet"
        )


def _flat_charge(record: _Record) -> Iterator[Tables]:
    structure, months = record.flatdemandstructure, record.flatdemandmonths
    if not _is_priced(structure):
        return
    months = months or ([0] * 12 if len(structure) == 1 else [])
    if not months or not all(0 <= number < len(structure) for number in months):
        raise ValueError("flatdemandmonths is missing, or names a period that has no price: download the record again")
    prices = [_tiers(structure[number]) for number in months]
    tiers = [
        tier | _season([month for month in range(12) if prices[month] == own])
        for first, own in enumerate(prices)
        if prices.index(own) == first
        for tier in own
    ]
    ratchet: Tables = {}
    if record.lookbackpercent:
        ratchet = {"ratchet_pct": round(100 * record.lookbackpercent, 9), "ratchet_months": record.lookbackrange or 11}
        flagged = [month for month, flag in enumerate(record.lookbackmonths) if flag]
        ratchet |= {"ratchet_season": _season(flagged)["season"]} if 0 < len(flagged) < 12 else {}
    yield {"name": "any-hour", "window": "00:00-24:00", **_price_keys(tiers), **ratchet}


def _timed_charges(record: _Record) -> Iterator[Tables]:
    for number, tiers in enumerate(record.demandratestructure):
        if _is_priced([tiers]) and (hours := _hours(record, "demand", number)):
            yield {"name": f"period-{number}", **hours, **_price_keys(_tiers(tiers))}


def _tiers(tiers: list[_Tier]) -> list[Tables]:
    bounded = [{"per_kw": tier.price, "up_to_kw": tier.max} for tier in tiers[:-1]]
    return [*bounded, {"per_kw": tiers[-1].price if tiers else 0.0}]


def _price_keys(tiers: list[Tables]) -> Tables:
    return (
        {"price_per_kw": tiers[0]["per_kw"]} if list(tiers[-1]) == ["per_kw"] and len(tiers) == 1 else {"prices": tiers}
    )


def _hours(record: _Record, kind: str, number: int) -> Tables:
    """The keys that say when period `number` applies; none if it never does."""
    keys = (f"{kind}weekdayschedule", f"{kind}weekendschedule")
    weekday, weekend = (getattr(record, key) for key in keys)
    for key, schedule in zip(keys, (weekday, weekend), strict=True):
        periods = range(len(getattr(record, f"{kind}ratestructure")))
        if schedule is None or not all(each in periods for row in schedule for each in row):
            raise ValueError(f"{key} is missing, or names a period that has no price: download the record again")
    months: dict[tuple[str, str], list[int]] = {}
    for month in range(12):
        week, end = _spans(weekday[month], number), _spans(weekend[month], number)
        for window, days in [(week, "")] if week == end else [(week, "mon-fri"), (end, "sat-sun")]:
            if window:
                months.setdefault((window, days), []).append(month)
    parts = [
        {"window": window, **({"days": days} if days else {}), **_season(own)} for (window, days), own in months.items()
    ]
    return {**parts[0], **({"also": parts[1:]} if parts[1:] else {})} if parts else {}


def _runs(numbers: Iterable[int]) -> list[tuple[int, int]]:
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return [(run[0], run[-1]) for run in runs]


def _spans(row: list[int], number: int) -> str:
    hours = (hour for hour in range(24) if row[hour] == number)
    return ", ".join(f"{first:02}:00-{last + 1:02}:00" for first, last in _runs(hours))


def _season(months: list[int]) -> Tables:
    runs = _runs(months)
    if len(runs) > 1 and (runs[0][0], runs[-1][1]) == (0, 11):
        runs = [*runs[1:-1], (runs[-1][0], runs[0][1])]
    ranges = (f"{first + 1:02}-01..{last + 1:02}-{monthrange(2000, last + 1)[1]}" for first, last in runs)
    return {"season": ", ".join(ranges)} if len(months) < 12 else {}


def _one_line(text: str) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in text[:400]).split())


def _notes(record: _Record, interval_minutes: int | None) -> Iterator[str]:
    yield (
        "The record has no holidays, read dates or half-hour boundaries, and does not say whether demand is measured "
        "in fixed intervals, which is assumed. Check these against the tariff sheet."
    )
    if not (record.demandwindow or interval_minutes):
        yield "It gives no demand interval, so 15 minutes is assumed. --interval-minutes sets another."
    if record.lookbackpercent:
        yield "Its ratchet is taken to apply to the any-hour charge. Check that against the tariff sheet."
    if any(len(tiers) > 1 for tiers in record.energyratestructure):
        yield "Energy tiers are not modelled: every kWh has the first tier's price."
    yield (
        "Fixed charges, minimum bills, taxes"
        + ", reactive power" * bool(record.demandreactivepowercharge)
        + " and export credit are left out."
    )
    if record.demandcomments or record.demandattrs:
        yield "Its demandcomments or demandattrs may hold further rules in words, which were not read."
