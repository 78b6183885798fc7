"""The options of the commands that read a load file, and their checks."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from edge_agent.cli.options import blaming, check_range, parse_bounds
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints

if TYPE_CHECKING:
    from edge_agent.accounts.store import Store
    from edge_agent.study.case import Case, Study
    from edge_agent.study.comparison import Prices

LoadFile = Annotated[Path, typer.Argument(metavar="FILE", help="A download from the utility.", readable=False)]
Unit = Annotated[str | None, typer.Option(metavar="kW|kWh|W|Wh|MW|MWh", help="If the file does not say.")]
Stamps = Annotated[Literal["start", "end"] | None, typer.Option(help="Which end of a step its time marks.")]
Dates = Annotated[Literal["day-first", "month-first"] | None, typer.Option(help="If the file leaves it open.")]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="If the file leaves it open.")]
Column = Annotated[str | None, typer.Option(metavar="NAME", help="The heading or number of the load's column.")]
Timezone = Annotated[str | None, typer.Option(metavar="NAME", help="The site's zone, for a file in UTC.")]

TariffFile = Annotated[
    Path | None,
    typer.Option("--tariff", metavar="FILE", help="A URDB record, or a file with [[charge]] tables.", readable=False),
]
NoRecharge = Annotated[bool, typer.Option("--no-recharge", help="Take the store to be full as each window opens.")]
Window = Annotated[str | None, typer.Option(metavar="HH:MM-HH:MM", help="The hours in which demand is billed.")]
Billing = Annotated[
    Literal["month", "day", "year"] | None, typer.Option(help="When the peak starts again. Default: month.")
]
IntervalMinutes = Annotated[int | None, typer.Option(help="The billing interval. Default: 15, or the file's step.")]
PaperModel = Annotated[bool, typer.Option("--paper-model", help="No losses, reserve or recharging.")]
DemandCharge = Annotated[float | None, typer.Option(metavar="PRICE", help="For each kW and billing period.")]
EnergyPrice = Annotated[float, typer.Option(metavar="PRICE", help="For each kWh in the window.")]
RechargePrice = Annotated[float | None, typer.Option(metavar="PRICE", help="Default: the energy price.")]
Currency = Annotated[str, typer.Option(metavar="TEXT", help="Shown with money, such as $ or EUR.")]
RatioLimit = Annotated[float | None, typer.Option(metavar="L", help="The ratio that guided must keep.")]
Report = Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a self-contained page.")]


def hints_from(
    unit: str | None,
    stamps: Literal["start", "end"] | None,
    dates: Literal["day-first", "month-first"] | None,
    decimal: Literal["point", "comma"] | None,
    column: str | None,
    timezone: str | None,
) -> Hints:
    from edge_agent.load_files.words import UNITS
    from edge_agent.tariff.zones import zone_named

    if unit is not None and unit.lower() not in UNITS:
        raise UserError(f"--unit: {unit!r} is not known: use {', '.join(each.name for each in UNITS.values())}")
    with blaming("--timezone"):
        return Hints(unit, stamps, dates, decimal, column, None if timezone is None else zone_named(timezone))


class Billed(NamedTuple):
    """The flags that say what is billed."""

    tariff: Path | None
    window: str | None
    billing: Literal["month", "day", "year"] | None
    interval_minutes: int | None
    demand_charge: float | None
    energy_price: float
    recharge_price: float | None
    currency: str


def study_from(file: Path, hints: Hints, billed: Billed, bounds_kw: str | None) -> tuple[Study, Prices]:
    """The flags are checked before the load file is read, which can take a while."""
    from edge_agent.config.tariff import ALL_DAY
    from edge_agent.config.tariff_file import read_tariff
    from edge_agent.study.case import Study
    from edge_agent.study.comparison import Prices
    from edge_agent.study.trace import Trace
    from edge_agent.tariff.charge import DemandCharge, check_interval_minutes
    from edge_agent.tariff.prices import DemandPrice, Tier
    from edge_agent.tariff.tariff import Tariff
    from edge_agent.tariff.window import Window as BilledWindow

    flags = {"--window": billed.window, "--billing": billed.billing, "--demand-charge": billed.demand_charge}
    flags |= {"--energy-price": billed.energy_price or None, "--recharge-price": billed.recharge_price}
    if billed.tariff and (twice := [flag for flag, value in flags.items() if value is not None]):
        raise UserError(f"{twice[0]} says what --tariff already does: give one of them")
    prices, bounds = prices_from(*billed[-4:]), parse_bounds(bounds_kw)
    if billed.interval_minutes is not None:
        with blaming("--interval-minutes"):
            check_interval_minutes(billed.interval_minutes)
    if billed.tariff:
        tariff, title, _, notes = read_tariff(billed.tariff, billed.interval_minutes)
        trace, cheapest = Trace.read(file, hints), min((price for _, price in tariff.energy), default=0.0)
        title = title or billed.tariff.name
        prices = Prices(None, 0.0, cheapest, billed.currency or tariff.currency, title, tariff.is_priced)
        return Study(replace(trace, notes=(*trace.notes, *notes)), tariff, bounds), prices
    if billed.window is None:
        raise UserError("it does not know what is billed: give --window, such as 12:00-18:00, or --tariff FILE")
    with blaming("--window"):
        window = BilledWindow.parse_several(billed.window)
    trace = Trace.read(file, hints)
    price = DemandPrice(() if prices.demand is None else (Tier(prices.demand),))
    minutes = billed.interval_minutes or trace.default_interval_minutes()
    with blaming("--window"):
        only = DemandCharge(window, minutes, billed.billing or "month", price=price)
    energy = ((window, prices.energy), (ALL_DAY, prices.recharge)) if prices.energy or prices.recharge else ()
    return Study(trace, Tariff((only,), energy), bounds), prices


def cases_from(names: list[str], store: Store, ratio_limit: float | None, recharge: bool) -> list[Case]:
    from edge_agent.accounts.store import Recharge
    from edge_agent.policies.guided import DEFAULT_RATIO_LIMIT
    from edge_agent.study.case import Case

    check_range("--ratio-limit", ratio_limit, 1, 100)
    refill = Recharge(store.power_kw, store.efficiency**2) if recharge else None
    return [Case(name, store, ratio_limit or DEFAULT_RATIO_LIMIT, refill) for name in names]


def store_from(power_kw: float, energy_kwh: float, paper_model: bool) -> Store:
    from edge_agent.accounts.store import Store

    return Store(power_kw, energy_kwh, *(() if paper_model else (Store.DEFAULT_RESERVE_PCT, Store.DEFAULT_EFFICIENCY)))


def prices_from(demand: float | None, energy: float, recharge: float | None, currency: str) -> Prices:
    from edge_agent.study.comparison import Prices

    for flag, price in (("--demand-charge", demand), ("--energy-price", energy), ("--recharge-price", recharge)):
        check_range(flag, price, 0, 1e9)
    if demand is None and (energy or recharge):
        raise UserError("an energy price needs the demand charge too: add --demand-charge")
    if len(currency) > 8 or not currency.isprintable():
        raise UserError("--currency is not a sign or a code: give one such as $ or EUR")
    return Prices(demand, energy, energy if recharge is None else recharge, currency, None, demand is not None)


def policy_names(given: list[str]) -> list[str]:
    from edge_agent.policies.registry import POLICIES, canonical_name

    with blaming("--policy"):
        words = (word for each in given for word in each.split(","))
        return list(
            dict.fromkeys(name for word in words for name in (POLICIES if word == "all" else [canonical_name(word)]))
        )


def check_writable(flag: str, path: Path | None, *others: Path | None) -> None:
    """Before the run, so that no long one is wasted."""
    if path is None:
        return
    if any(
        other and (path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)))
        for other in others
    ):
        raise UserError(f"{flag}: {path} is the load file, or another output: give another name")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UserError(f"{flag}: cannot write {path}: give a file in a folder that exists and is yours")


def write_output(flag: str, path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise UserError(f"{flag}: cannot write {path} ({error.strerror}): give another place") from error
