"""Turns a record of OpenEI's Utility Rate Database into the tariff tables of a site file."""

from __future__ import annotations

from calendar import monthrange
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

from pydantic import ValidationError

from edge_agent.config.charge_table import OTHER_WORDS
from edge_agent.config.urdb_record import RateTier, Record
from edge_agent.errors import UserError

Tables = dict[str, Any]

_EXPORT_RULES = {
    "net metering": "net-metered",
    "net billing instantaneous": "credited",
    "net billing hourly": "credited-next-bill",
}
_TIER_BOUNDS = {"kwh": "up_to_kwh", "kwh daily": "up_to_kwh_per_day", "kwh/kw": "up_to_kwh_per_kw"}
_ANY_HOUR = {"name": "any-hour", "window": "00:00-24:00"}
MAX_NAMED_KEYS = 20


class Imported(NamedTuple):
    title: str
    tables: Tables
    notes: list[str]
    """What the record leaves open, and what was left out."""


def import_urdb(text: str, source: str, interval_minutes: int | None = None) -> Imported:
    try:
        record = Record.parse(text)
        _refuse_the_unmodelled(record)
        charges = [*_flat_charge(record), *_timed_charges(record)]
        terms, energy = _terms(record), list(_energy(record))
        if _has_blocks(record) and not _is_priced(record.flatdemandstructure):
            charges.insert(0, _ANY_HOUR | {"price_per_kw": 0.0})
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
        "tariff": {"currency": "$" if record.country == "USA" else "", **terms},
        "charge": [charge | {"interval_minutes": int(minutes)} for charge in charges],
        "energy": energy,
    }
    title = ", ".join(filter(None, [record.utility, record.name]))
    return Imported(_one_line(title), tables, list(_notes(record, interval_minutes)))


def _is_priced(structure: Iterable[list[RateTier]]) -> bool:
    return any(tier.price for tiers in structure for tier in tiers)


def _demand_unit(record: Record, key: str, structure: list[list[RateTier]]) -> str:
    """`demandunits` is the unit of who may take the rate, so it is the last resort."""
    units = {unit for unit in (getattr(record, key), *(tier.unit for tiers in structure for tier in tiers)) if unit}
    if len({unit.lower() for unit in units}) > 1:
        raise ValueError(f"{key} and the tiers of that charge name different units: correct them by the tariff sheet")
    return min(units, default=record.demandunits or "kW")


def _quantity(record: Record, key: str, structure: list[list[RateTier]]) -> Tables:
    return {"quantity": "kva"} if _demand_unit(record, key, structure).lower() == "kva" else {}


def _refuse_the_unmodelled(record: Record) -> None:
    if _is_priced(record.coincidentratestructure):
        raise ValueError(
            f"coincidentratestructure: {OTHER_WORDS['coincident']}. To go on without it, delete that field"
        )
    for key, structure in (
        ("demandrateunit", record.demandratestructure),
        ("flatdemandunit", record.flatdemandstructure),
    ):
        unit = _demand_unit(record, key, structure)
        if _is_priced(structure) and unit.lower() not in ("kw", "kva"):
            raise ValueError(
                f"{key} is {unit[:20]!r}: only kW and kVA for a month are imported. Write it as a [[charge]] table"
            )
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


def _flat_charge(record: Record) -> Iterator[Tables]:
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
    yield {**_ANY_HOUR, **_quantity(record, "flatdemandunit", structure), **_price_keys(tiers), **ratchet}


def _timed_charges(record: Record) -> Iterator[Tables]:
    for number, tiers in enumerate(record.demandratestructure):
        if _is_priced([tiers]) and (hours := _hours(record, "demand", number)):
            quantity = _quantity(record, "demandrateunit", record.demandratestructure)
            yield {"name": f"period-{number}", **hours, **quantity, **_price_keys(_tiers(tiers))}


def _tiers(tiers: list[RateTier]) -> list[Tables]:
    bounded = [{"per_kw": tier.price, "up_to_kw": tier.max} for tier in tiers[:-1]]
    return [*bounded, {"per_kw": tiers[-1].price if tiers else 0.0}]


def _price_keys(tiers: list[Tables]) -> Tables:
    return (
        {"price_per_kw": tiers[0]["per_kw"]} if list(tiers[-1]) == ["per_kw"] and len(tiers) == 1 else {"prices": tiers}
    )


def _export_rule(record: Record) -> str:
    rule = record.dgrules.lower() or ("net metering" if record.usenetmetering else "net billing instantaneous")
    if rule not in _EXPORT_RULES:
        raise ValueError(
            f"dgrules {record.dgrules[:30]!r} cannot be billed from one net meter: "
            "if the site does not generate, delete that field"
        )
    return _EXPORT_RULES[rule]


def _terms(record: Record) -> Tables:
    terms: Tables = {"export": _export_rule(record)}
    for term, key, amount, monthly in (
        ("fixed", "fixedchargeunits", record.fixedchargefirstmeter, record.fixedmonthlycharge),
        ("minimum", "minchargeunits", record.mincharge, record.minmonthlycharge),
    ):
        unit = getattr(record, key).lower() if amount else "$/month"
        if unit not in ("$/month", "$/day", "$/year"):
            raise ValueError(f"{key} is {unit[:20]!r}: change it to $/month, $/day or $/year")
        if unit != "$/year":
            terms[f"{term}_per_{unit.removeprefix('$/')}"] = amount or monthly
        elif term == "fixed":
            terms["fixed_per_month"] = amount / 12
    return {key: value for key, value in terms.items() if value}


def _has_blocks(record: Record) -> bool:
    return any(tier.unit.lower() == "kwh/kw" for tiers in record.energyratestructure for tier in tiers[:-1])


def _energy(record: Record) -> Iterator[Tables]:
    for number, tiers in enumerate(record.energyratestructure):
        if tiers and (hours := _hours(record, "energy", number)):
            prices = {"tiers": _energy_tiers(tiers)} if len(tiers) > 1 else {"price_per_kwh": tiers[0].price}
            is_sold = tiers[0].sell and _export_rule(record) != "net-metered"
            yield hours | prices | ({"export_price_per_kwh": tiers[0].sell} if is_sold else {})


def _energy_tiers(tiers: list[RateTier]) -> list[Tables]:
    units = {tier.unit.lower() or "kwh" for tier in tiers[:-1]}
    if len(units) > 1 or not units <= _TIER_BOUNDS.keys():
        raise ValueError(
            f"energy tiers in {' and '.join(sorted(units))[:60]} are not modelled: "
            "keep one of kWh, kWh daily and kWh/kW for each period"
        )
    bound = _TIER_BOUNDS[units.pop()]
    return [*({"per_kwh": tier.price, bound: tier.max} for tier in tiers[:-1]), {"per_kwh": tiers[-1].price}]


def _hours(record: Record, kind: str, number: int) -> Tables:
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


def _notes(record: Record, interval_minutes: int | None) -> Iterator[str]:
    yield (
        "The record has no holidays, read dates, taxes or half-hour boundaries, and does not say whether demand is "
        "measured in fixed intervals, which is assumed. Check these against the tariff sheet."
    )
    if not (record.demandwindow or interval_minutes):
        yield "It gives no demand interval, so 15 minutes is assumed. --interval-minutes sets another."
    if record.lookbackpercent:
        yield "Its ratchet is taken to apply to the any-hour charge. Check that against the tariff sheet."
    if record.demandreactivepowercharge:
        yield "Its demandreactivepowercharge is left out, since it does not say which kvar it bills."
    if record.mincharge and record.minchargeunits.lower() == "$/year":
        yield "Its minimum for a year is left out."
    if any(tier.sell != tiers[0].sell for tiers in record.energyratestructure for tier in tiers):
        yield "Export earns the first tier's sell price, whatever its amount."
    if unread := record.unread_keys:
        names = ", ".join(_one_line(key[:40]) for key in unread[:MAX_NAMED_KEYS])
        more = f" and {len(unread) - MAX_NAMED_KEYS} more" * (len(unread) > MAX_NAMED_KEYS)
        yield f"These fields are not understood, and may change the bill: {names}{more}."
    worded = ("demandcomments", "demandattrs", "energycomments", "energyattrs")
    if given := [key for key in worded if getattr(record, key)]:
        yield f"Its {' and '.join(given)} may hold further rules in words, which were not read."
