"""The options of the commands that read a load file, and their checks."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import tzinfo
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from edge_agent.cli.options import blaming, check_range, parse_bounds
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints

if TYPE_CHECKING:
    from edge_agent.accounts.ratings import StorageRating
    from edge_agent.config.site_terms import SiteTerms
    from edge_agent.config.tariff_file import ReadTariff
    from edge_agent.study.case import Case, Study
    from edge_agent.study.comparison import Prices
    from edge_agent.study.trace import Trace

MAX_PRICE_FAULTS_NOTED = 3

LoadFile = Annotated[Path, typer.Argument(metavar="FILE", help="A download from the utility.", readable=False)]

TariffFile = Annotated[
    Path | None,
    typer.Option("--tariff", metavar="FILE", help="A tariff file, URDB record or site file.", readable=False),
]
CallsFile = Annotated[
    Path | None,
    typer.Option("--calls", metavar="FILE", help="Called events: start,end,price_per_kw,under_kw.", readable=False),
]
NoRecharge = Annotated[bool, typer.Option("--no-recharge", help="Take the battery to be full as each window opens.")]
Window = Annotated[str | None, typer.Option(metavar="HH:MM-HH:MM", help="The hours in which demand is billed.")]
Billing = Annotated[
    Literal["month", "day", "year"] | None, typer.Option(help="When the peak starts again. Default: month.")
]
IntervalMinutes = Annotated[int | None, typer.Option(help="The billing interval. Default: 15, or the file's step.")]
PaperModel = Annotated[bool, typer.Option("--paper-model", help="No losses, reserve or recharging.")]
DemandCharge = Annotated[float | None, typer.Option(metavar="PRICE", help="For each kW and billing period.")]
EnergyPrice = Annotated[float, typer.Option(metavar="PRICE", help="For each kWh in the window.")]
RechargePrice = Annotated[
    float | None, typer.Option(metavar="PRICE", help="For each kWh to recharge. Default: the energy price.")
]
Currency = Annotated[str, typer.Option(metavar="TEXT", help="Shown with money, such as $ or EUR.")]
RatioLimit = Annotated[
    float | None,
    typer.Option(
        metavar="L",
        help="The ratio to perfect foresight that guided and economic keep. Default: chosen each period.",
    ),
]
WearCost = Annotated[float | None, typer.Option(metavar="PER_KWH", help="For each kWh delivered. Default: 0.")]
KvaPerKw = Annotated[float | None, typer.Option(help="The inverter's kVA over its kW. It supplies kvar with the rest.")]
MaxExport = Annotated[float | None, typer.Option(help="How far economic may discharge into export. Default: 0.")]
Report = Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a self-contained page.")]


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


def study_from(file: Path, hints: Hints, billed: Billed, bounds_kw: str | None) -> tuple[Study, Prices, SiteTerms]:
    """The flags are checked before the load file is read, which can take a while."""
    from edge_agent.config.site_terms import SiteTerms
    from edge_agent.config.tariff_file import read_tariff
    from edge_agent.study.case import Study
    from edge_agent.study.comparison import Prices
    from edge_agent.study.trace import Trace
    from edge_agent.tariff.charge import DemandCharge, check_interval_minutes
    from edge_agent.tariff.energy import EnergyPrice as PriceByHours
    from edge_agent.tariff.prices import DemandPrice, Tier
    from edge_agent.tariff.tariff import Tariff
    from edge_agent.tariff.window import ALL_DAY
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
        read = read_tariff(billed.tariff, billed.interval_minutes, hints.zone)
        tariff, title = read.tariff, read.title or billed.tariff.name
        cheapest = min((price.per_kwh for price in tariff.energy), default=0.0)
        prices = Prices(None, 0.0, cheapest, billed.currency or tariff.currency, title, tariff.is_priced)
        return Study(trace_for(read, file, hints), tariff, bounds), prices, read.site
    if billed.window is None:
        raise UserError("it does not know what is billed: give --window, such as 12:00-18:00, or --tariff FILE")
    with blaming("--window"):
        window = BilledWindow.parse_several(billed.window)
    trace = Trace.read(file, hints)
    price = DemandPrice(() if prices.demand is None else (Tier(prices.demand),))
    minutes = billed.interval_minutes or trace.default_interval_minutes()
    with blaming("--window"):
        only = DemandCharge(window, minutes, billed.billing or "month", price=price)
    energy = (PriceByHours(window, prices.energy), PriceByHours(ALL_DAY, prices.recharge))
    return (
        Study(trace, Tariff((only,), energy if prices.energy or prices.recharge else ()), bounds),
        prices,
        SiteTerms(),
    )


def trace_for(read: ReadTariff, file: Path, hints: Hints) -> Trace:
    """On the same clock as the tariff, and with its notes."""
    from edge_agent.study.trace import Trace

    trace = Trace.read(file, hints, read.site.zone)
    notes = [f"{fault}." for fault in islice(read.tariff.price_faults(), MAX_PRICE_FAULTS_NOTED)]
    for prices in read.tariff.price_files:
        origin = prices.series and prices.series.origin
        notes += [f"{prices.path.name}: {note}" for note in origin.notes] if origin else []
        if origin and (zone := origin.assumed_site_zone):
            notes.append(
                f"{prices.path.name} is stamped in {zone}, and the load is taken to be in {zone} too. If the site is "
                "not, every price is in the wrong hour: give --timezone."
            )
    return replace(trace, notes=(*dict.fromkeys(notes), *trace.notes, *read.notes))


def with_site(
    study: Study, site: SiteTerms, wear_cost: float | None, max_export_kw: float | None
) -> tuple[Study, float | None, float | None]:
    """The wear cost and the export limit: a flag's, or else the site file's. The study's notes say what it gave."""
    terms = [
        ("wear_cost_per_kwh", wear_cost, site.wear_cost_per_kwh),
        ("max_export_kw", max_export_kw, site.max_export_kw),
    ]
    taken = " and ".join(f"{key} = {own:g}" for key, flag, own in terms if own and flag is None)
    notes = [f"From the site file, it takes {taken}."] if taken else []
    if site.left_out:
        notes.append(f"It does not take the site file's {', '.join(site.left_out)}, so the site's saving may differ.")
    wear_cost, max_export_kw = (own if flag is None else flag for _, flag, own in terms)
    return with_notes(study, notes), wear_cost, max_export_kw


def with_notes(study: Study, notes: list[str]) -> Study:
    return replace(study, trace=replace(study.trace, notes=(*study.trace.notes, *notes))) if notes else study


def with_calls(study: Study, path: Path | None, zone: tzinfo | None = None) -> Study:
    from edge_agent.tariff.calls import read_events

    if path is None:
        return study
    if not study.tariff.is_priced:
        raise UserError("--calls are weighed against the peak: add --demand-charge, or a --tariff with prices")
    calls, trace = read_events(path, study.charge, zone), study.trace
    if missed := sum(not (trace.between(call.start_s, call.end_s) > -math.inf).all() for call in calls):
        note = (
            f"The load is missing for all or part of {missed} of the {len(calls)} called events. That time is left out."
        )
        study = with_notes(study, [note])
    return replace(study, tariff=replace(study.tariff, calls=calls))


def cases_from(
    names: list[str],
    store: StorageRating,
    ratio_limit: float | None,
    recharge: bool,
    max_export_kw: float | None = None,
) -> list[Case]:
    from edge_agent.accounts.ratings import Recharge
    from edge_agent.study.case import Case

    check_range("--ratio-limit", ratio_limit, 1, 100)
    check_range("--max-export-kw", max_export_kw, 0, 1e7)
    refill = Recharge(store.power_kw, store.efficiency**2, max_export_kw=max_export_kw or 0.0) if recharge else None
    return [Case(name, store, ratio_limit, refill) for name in names]


def store_from(power_kw: float, energy_kwh: float, paper_model: bool, wear_cost: float | None = None) -> StorageRating:
    from edge_agent.accounts.ratings import StorageRating

    check_range("--wear-cost", wear_cost, 0, 1e6)
    reserve_pct, efficiency = (
        (0.0, 1.0) if paper_model else (StorageRating.DEFAULT_RESERVE_PCT, StorageRating.DEFAULT_EFFICIENCY)
    )
    return StorageRating(power_kw, energy_kwh, reserve_pct, efficiency, wear_cost or 0.0)


def with_spare_kvar(study: Study, store: StorageRating, kva_per_kw: float | None) -> StorageRating:
    if kva_per_kw is None:
        return store
    check_range("--kva-per-kw", kva_per_kw, 1, 10)
    if not study.tariff.reactive_charge:
        raise UserError("--kva-per-kw does nothing unless kVA or a power factor is billed: leave it out")
    return replace(store, spare_kvar=store.power_kw * math.sqrt(kva_per_kw**2 - 1))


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
