"""`edge-agent backtest`"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.cli import study_options as shared
from edge_agent.cli.options import Bounds, Json, check_range, check_ratings, print_json
from edge_agent.cli.reading_options import reads_load
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints

USUAL_POLICIES = ["anytime", "threshold", "yesterday", "openems", "guided"]


@reads_load
def backtest(
    file: shared.LoadFile,
    power_kw: Annotated[float, typer.Option(help="The storage's power.")],
    energy_kwh: Annotated[float, typer.Option(help="The storage's energy.")],
    window: shared.Window = None,
    tariff: shared.TariffFile = None,
    calls: shared.CallsFile = None,
    billing: shared.Billing = None,
    bounds_kw: Bounds = None,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Several with commas, or all. The first is shown in full.")
    ] = None,
    ratio_limit: shared.RatioLimit = None,
    wear_cost: shared.WearCost = None,
    kva_per_kw: shared.KvaPerKw = None,
    max_export_kw: shared.MaxExport = None,
    interval_minutes: shared.IntervalMinutes = None,
    paper_model: shared.PaperModel = False,
    no_recharge: shared.NoRecharge = False,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Run the real control step against the plant model.")
    ] = False,
    meter_lag_s: Annotated[float | None, typer.Option(help="The meter's lag in closed loop. Default: 1.")] = None,
    dispatch_csv: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write timestamp,load_kw,storage_kw here.")
    ] = None,
    demand_charge: shared.DemandCharge = None,
    energy_price: shared.EnergyPrice = 0,
    recharge_price: shared.RechargePrice = None,
    currency: shared.Currency = "",
    report: shared.Report = None,
    as_json: Json = False,
    *,
    hints: Hints,
) -> None:
    """Replay recorded load, and compare the policies."""
    from edge_agent.cli import backtest_report
    from edge_agent.cli.progress import progress_bar
    from edge_agent.study import backtest as replay
    from edge_agent.study.comparison import compare
    from sim_devices.rig import Rig

    check_ratings(power_kw, energy_kwh)
    check_range("--meter-lag-s", meter_lag_s, 0, 15)
    if meter_lag_s is not None and not closed_loop:
        raise UserError("--meter-lag-s applies only in closed loop: add --closed-loop")
    names = shared.policy_names(policy or USUAL_POLICIES[: 1 if closed_loop else None])
    billed = shared.Billed(
        tariff, window, billing, interval_minutes, demand_charge, energy_price, recharge_price, currency
    )
    shared.check_writable("--dispatch-csv", dispatch_csv, file, report, tariff, calls)
    shared.check_writable("--report", report, file, tariff, calls)
    study, prices = shared.study_from(file, hints, billed, bounds_kw)
    study = shared.with_calls(study, calls)
    if not (policy or closed_loop) and (study.tariff.prices_energy or calls) and not (paper_model or no_recharge):
        names.append("economic")
    if closed_loop:
        poll_s = min(Rig.poll_s, study.trace.step_s, study.charge.interval_s / 60)
        study = replace(study, rig=Rig(poll_s, Rig.meter_lag_s if meter_lag_s is None else meter_lag_s))

    store = shared.with_spare_kvar(study, shared.store_from(power_kw, energy_kwh, paper_model, wear_cost), kva_per_kw)
    with progress_bar(quiet=as_json, after_s=2) as advance:
        results = replay.backtest(
            study,
            shared.cases_from(names, store, ratio_limit, not (paper_model or no_recharge), max_export_kw),
            advance,
        )
    if dispatch_csv:
        shared.write_output("--dispatch-csv", dispatch_csv, backtest_report.dispatch_csv(study, results[0]))
    if report:
        from edge_agent.reports.report import report_html

        shared.write_output("--report", report, report_html(file.name, study, results, prices))
    summary = compare(study, results, prices)
    print_json(summary) if as_json else backtest_report.print_summary(summary, prices)
