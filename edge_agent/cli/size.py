"""`edge-agent size`"""

from __future__ import annotations

import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_agent.cli import study_options as shared
from edge_agent.cli import wear
from edge_agent.cli.backtest import USUAL_POLICIES
from edge_agent.cli.options import Bounds, Json, check_range, print_json
from edge_agent.cli.reading_options import reads_load
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints
from edge_agent.run_files import check_writable, write_output

if TYPE_CHECKING:
    from edge_agent.study.case import Case
    from edge_agent.study.comparison import Prices

MAX_STEPS = 12

Sizes = Annotated[str | None, typer.Option(metavar="A,B,...", help="Default: four, scaled to the site.")]


@reads_load
def size(
    file: shared.LoadFile,
    window: shared.Window = None,
    tariff: shared.TariffFile = None,
    calls: shared.CallsFile = None,
    power_kw: Sizes = None,
    energy_kwh: Sizes = None,
    cost_per_kw: wear.Cost = None,
    cost_per_kwh: wear.Cost = None,
    years: Annotated[float, typer.Option(help="The battery's life.")] = 10,
    discount_pct: Annotated[float | None, typer.Option(help="The yearly discount rate. Default: 7.")] = None,
    fade_pct: Annotated[float | None, typer.Option(help="Capacity lost each year. Default: 2.")] = None,
    upkeep_pct: Annotated[float | None, typer.Option(help="Of the cost, each year. Default: 1.5.")] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one to size for. Default: what init would install.")
    ] = None,
    ratio_limit: shared.RatioLimit = None,
    wear_cost: wear.WearCost = None,
    cycle_life: wear.CycleLife = None,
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
    """Compare sizes of battery on recorded load."""
    from edge_agent.cli.progress import progress_bar
    from edge_agent.study import sizing
    from edge_agent.study.backtest import backtest
    from edge_agent.study.choice import candidates, choose
    from edge_agent.study.comparison import LIVE_NOTE, notes_of
    from edge_agent.study.contracts import cheapest_without_storage

    billed = shared.Billed(
        tariff, window, billing, interval_minutes, demand_charge, energy_price, recharge_price, currency
    )
    wear.check_wear_flags(cost_per_kw, cost_per_kwh, cycle_life, wear_cost)
    check_range("--years", years, 1, 50)
    rates = {"discount_pct": discount_pct, "fade_pct": fade_pct, "upkeep_pct": upkeep_pct}
    rates_pct = {key: pct for key, pct in rates.items() if pct is not None}
    has_costs = cost_per_kw is not None or cost_per_kwh is not None
    for key, pct in rates_pct.items():
        check_range(flag := f"--{key.replace('_', '-')}", pct, 0, 50)
        if not has_costs:
            raise UserError(f"{flag} is for the net present value, which needs the cost: add --cost-per-kwh")
    costs = sizing.Costs(cost_per_kw or 0, cost_per_kwh or 0, years, **rates_pct) if has_costs else None
    if len(names := shared.policy_names(["anytime" if policy is None else policy])) != 1:
        raise UserError("--policy: size is for one policy: give one name")
    check_writable("--report", report)
    powers_kw, energies_kwh = _sizes("--power-kw", power_kw), _sizes("--energy-kwh", energy_kwh)
    study, prices, site = shared.study_from(file, hints, billed, bounds_kw)
    study = shared.with_calls(study, calls, site.zone or hints.zone)
    study, wear_cost, max_export_kw = shared.with_site(study, site, wear_cost, max_export_kw)
    powers_kw = powers_kw or sizing.default_sizes(study, sizing.POWER_SHARES)
    energies_kwh = energies_kwh or sizing.default_sizes(study, sizing.ENERGY_HOURS)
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
        for kw in powers_kw
        for kwh in energies_kwh
    ]
    if costs and wear_cost is None:
        cases = [_with_wear(case, costs.price_of(case.store), cycle_life) for case in cases]
    # One policy serves the whole table. Trying each of them on every size would take three times as long.
    middle = cases[len(powers_kw) // 2 * len(energies_kwh) + len(energies_kwh) // 2]
    with progress_bar(quiet=as_json, after_s=2) as advance:
        played = [] if policy else [choose(study, middle, advance)]
        name = played[0].case.policy if played else names[0]
        cases = [case._replace(policy=name) for case in cases]
        played += backtest(study, [case for case in cases if all(case != each.case for each in played)], advance)
        results = sorted(played, key=lambda result: cases.index(result.case))
        rows = sizing.size_rows(study, results, prices, costs, advance)
    unaided_kw = cheapest_without_storage(study)
    chosen, why = sizing.suggested(rows, costs)
    notes = [costs.in_words()] if costs else []
    if middle.wear_only_steers:
        notes.append(_wear_note(cases, cycle_life))
    elif cycle_life:
        notes.append(f"The wear cost of {wear_cost:g} a kWh was given, so --cycle-life is not used.")
    if not policy:
        store = middle.store
        notes.insert(0, f"init would install {name} for {store.power_kw:,.10g} kW with {store.energy_kwh:,.10g} kWh.")
    if note := sizing.guarantee_note(study, rows, name):
        notes.append(note)
    if unaided_kw:
        notes.append(
            f"With no battery, the cheapest contract for {', '.join(unaided_kw)} is {_contracts(unaided_kw)}. The "
            "saving with each size's own is against that, and what the size is worth rests on it. Contracts are "
            "chosen knowing this file's load, so leave a margin."
        )
    if report:
        from edge_agent.reports.report import Sweep, report_html
        from edge_agent.study.choice import chosen as installed_of

        rivals = dict.fromkeys([*USUAL_POLICIES, *candidates(study.tariff, middle.recharge is not None)])
        others = backtest(study, [cases[chosen]._replace(policy=each) for each in rivals if each != name])
        best = installed_of(study.tariff, shown := [results[chosen], *others])
        if not policy:
            shown.sort(key=lambda result: result is not best)
        sweep = Sweep(rows, chosen, why, name, notes)
        page = report_html(file.name, study, shown, prices, sweep, best.case.policy if best else None)
        write_output("--report", report, page)
    if as_json:
        print_json(
            {
                "policy": name,
                "bounds_kw": study.range_kw,
                "sizes": rows,
                "suggested": rows[chosen],
                **({"contracts_without_storage_kw": unaided_kw} if unaided_kw else {}),
                "notes": [*notes, *notes_of(study)],
            }
        )
        return
    _print_table(rows, chosen, prices)
    legend = f"The cut is the mean fall in the billed peak under {name}, and beside it with perfect foresight."
    reasons = (f"* {row['why_less']}" for row in rows if row["why_less"])
    notes = [f"> marks the suggested size: {why}.", *reasons, legend, *notes, LIVE_NOTE, *notes_of(study)]
    print("", *(textwrap.fill(note, 100) for note in notes), sep="\n")


def _with_wear(case: Case, price: float, cycle_life: float | None) -> Case:
    store = replace(case.store, wear_cost_per_kwh=wear.wear_cost_per_kwh(price, case.store, cycle_life))
    return case._replace(store=store, wear_only_steers=True)


def _wear_note(cases: list[Case], cycle_life: float | None) -> str:
    costs = sorted(case.store.wear_cost_per_kwh for case in cases)
    span = " to ".join(dict.fromkeys(f"{each:g}" for each in (costs[0], costs[-1])))
    return (
        f"Wear is taken as {span} for each kWh delivered: each size's cost over "
        f"{wear.cycle_life_in_words(cycle_life)}. It decides which trades are worth making. It is not taken off the "
        "saving, since the cost is counted already."
    )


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
        "power_kw": ("kW", "{:,.10g}".format),
        "energy_kwh": ("kWh", "{:,.10g}".format),
        "mean_cut_kw": ("cut, kW", "{:,.1f}".format),
        "mean_hindsight_cut_kw": ("foresight", "{:,.1f}".format),
        "mean_guaranteed_kw": ("guarantee, kW", "{:,.1f}".format),
        "saving_a_year": ("saves a year", prices.money),
        "contracts_kw": ("best contract", _contracts),
        "saving_with_contracts_a_year": ("saves with it", prices.money),
        "cost": ("cost", prices.money),
        "payback_years": ("payback, y", "{:.1f}".format),
        "net_present_value": ("NPV", prices.money),
    }
    shown = [
        [title, *("-" if row[key] is None else show(row[key]) for row in rows)]
        for key, (title, show) in columns.items()
        if any(row.get(key) is not None for row in rows)
    ]
    for line, cells in enumerate(zip(*shown, strict=True)):
        padded = (cell.rjust(max(map(len, column)) + 2) for cell, column in zip(cells, shown, strict=True))
        print((">" if line == chosen + 1 else " ") + "".join(padded) + " *" * bool(line and rows[line - 1]["why_less"]))
