"""`edge-agent size`"""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_agent.cli import study_options as shared
from edge_agent.cli.backtest import USUAL_POLICIES
from edge_agent.cli.options import Bounds, Json, check_range, print_json
from edge_agent.cli.reading_options import reads_load
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints

if TYPE_CHECKING:
    from edge_agent.study.comparison import Prices

MAX_STEPS = 12

Sizes = Annotated[str | None, typer.Option(metavar="A,B,...", help="Default: four, scaled to the site.")]
Cost = Annotated[float | None, typer.Option(metavar="PRICE", help="Of the storage, installed.")]


@reads_load
def size(
    file: shared.LoadFile,
    window: shared.Window = None,
    tariff: shared.TariffFile = None,
    calls: shared.CallsFile = None,
    power_kw: Sizes = None,
    energy_kwh: Sizes = None,
    cost_per_kw: Cost = None,
    cost_per_kwh: Cost = None,
    years: Annotated[float, typer.Option(help="Over which the gain is counted.")] = 10,
    policy: Annotated[str, typer.Option(metavar="NAME", help="The one to size for.")] = "anytime",
    ratio_limit: shared.RatioLimit = None,
    wear_cost: shared.WearCost = None,
    kva_per_kw: shared.KvaPerKw = None,
    max_export_kw: shared.MaxExport = None,
    billing: shared.Billing = None,
    bounds_kw: Bounds = None,
    interval_minutes: shared.IntervalMinutes = None,
    paper_model: shared.PaperModel = False,
    no_recharge: shared.NoRecharge = False,
    demand_charge: shared.DemandCharge = None,
    energy_price: shared.EnergyPrice = 0,
    recharge_price: shared.RechargePrice = None,
    currency: shared.Currency = "",
    report: shared.Report = None,
    as_json: Json = False,
    *,
    hints: Hints,
) -> None:
    """Sweep the storage's power and energy on recorded load."""
    from edge_agent.cli.progress import progress_bar
    from edge_agent.study import sizing
    from edge_agent.study.backtest import backtest
    from edge_agent.study.comparison import notes_of
    from edge_agent.study.contracts import cheapest_without_storage

    billed = shared.Billed(
        tariff, window, billing, interval_minutes, demand_charge, energy_price, recharge_price, currency
    )
    check_range("--cost-per-kw", cost_per_kw, 0, 1e9)
    check_range("--cost-per-kwh", cost_per_kwh, 0, 1e9)
    check_range("--years", years, 1, 50)
    costs = (
        None
        if cost_per_kw is None and cost_per_kwh is None
        else sizing.Costs(cost_per_kw or 0, cost_per_kwh or 0, years)
    )
    if len(names := shared.policy_names([policy])) != 1:
        raise UserError("--policy: size is for one policy: give one name")
    shared.check_writable("--report", report, file, tariff, calls)
    powers_kw, energies_kwh = _sizes("--power-kw", power_kw), _sizes("--energy-kwh", energy_kwh)
    study, prices = shared.study_from(file, hints, billed, bounds_kw)
    study = shared.with_calls(study, calls)
    if costs and not prices.is_known:
        raise UserError("a payback needs the saving in money: add --demand-charge, or a --tariff with prices")
    cases = [
        shared.cases_from(
            names,
            shared.with_spare_kvar(study, shared.store_from(kw, kwh, paper_model, wear_cost), kva_per_kw),
            ratio_limit,
            not (paper_model or no_recharge),
            max_export_kw,
        )[0]
        for kw in powers_kw or sizing.default_sizes(study, sizing.POWER_SHARES)
        for kwh in energies_kwh or sizing.default_sizes(study, sizing.ENERGY_HOURS)
    ]
    with progress_bar(quiet=as_json, after_s=2) as advance:
        results = backtest(study, cases, advance)
        rows = sizing.size_rows(study, results, prices, costs, advance)
    unaided_kw = cheapest_without_storage(study)
    chosen, why = sizing.suggested(rows, costs)
    if report:
        from edge_agent.reports.report import Sweep, report_html

        others = backtest(study, [cases[chosen]._replace(policy=name) for name in USUAL_POLICIES if name != names[0]])
        page = report_html(file.name, study, [results[chosen], *others], prices, Sweep(rows, chosen, why))
        shared.write_output("--report", report, page)
    if as_json:
        print_json(
            {
                "policy": names[0],
                "bounds_kw": study.range_kw,
                "sizes": rows,
                "suggested": rows[chosen],
                **({"contracts_without_storage_kw": unaided_kw} if unaided_kw else {}),
                "notes": notes_of(study),
            }
        )
        return
    _print_table(rows, chosen, prices)
    low_kw, high_kw = study.range_kw
    notes = [
        f"> marks the suggested size: {why}.",
        f"The cut is the mean fall in the billed peak under {names[0]}. The ratio is what it guarantees in a window, "
        f"against perfect foresight, with demand from {low_kw:,.4g} to {high_kw:,.4g} kW.",
    ]
    if study.tariff.unproved:
        notes[1] = f"The cut is the mean fall in the billed peak under {names[0]}."
    if unaided_kw:
        notes.append(
            f"With no storage, the cheapest contract for {', '.join(unaided_kw)} is {_contracts(unaided_kw)}. The "
            "saving with each size's own is against that, and the payback rests on it. Contracts are chosen on this "
            "file with hindsight, so leave a margin."
        )
    print("", *(textwrap.fill(note, 88) for note in (*notes, *notes_of(study))), sep="\n")


def _sizes(flag: str, text: str | None) -> list[float]:
    try:
        sizes = sorted({float(word) for word in text.split(",")}) if text is not None else []
    except ValueError as error:
        raise UserError(f"{flag}: {text!r} is not a list of numbers: write it like 50,100,200") from error
    if len(sizes) > MAX_STEPS:
        raise UserError(f"{flag}: {len(sizes)} sizes is past the limit: give at most {MAX_STEPS}")
    for each in sizes:
        check_range(flag, each, 0.001, 1e6)
    return sizes


def _contracts(contracts_kw: dict[str, float]) -> str:
    return " / ".join(f"{kw:,g}" for kw in contracts_kw.values())


def _print_table(rows: list[dict[str, Any]], chosen: int, prices: Prices) -> None:
    columns: dict[str, tuple[str, Any]] = {
        "power_kw": ("kW", "{:,g}".format),
        "energy_kwh": ("kWh", "{:,g}".format),
        "mean_cut_kw": ("cut, kW", "{:,.1f}".format),
        "mean_hindsight_cut_kw": ("in hindsight", "{:,.1f}".format),
        "guaranteed_ratio": ("ratio", "{:.2f}".format),
        "saving_a_year": ("saves a year", prices.money),
        "contracts_kw": ("best contract", _contracts),
        "saving_with_contracts_a_year": ("saves with it", prices.money),
        "cost": ("cost", prices.money),
        "payback_years": ("payback, y", "{:.1f}".format),
    }
    shown = [
        [title, *("-" if row[key] is None else show(row[key]) for row in rows)]
        for key, (title, show) in columns.items()
        if any(row.get(key) is not None for row in rows)
    ]
    for line, cells in enumerate(zip(*shown, strict=True)):
        padded = (cell.rjust(max(map(len, column)) + 2) for cell, column in zip(cells, shown, strict=True))
        print((">" if line == chosen + 1 else " ") + "".join(padded))
