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
from edge_agent.run_files import check_writable, write_output

USUAL_POLICIES = ["anytime", "threshold", "yesterday", "openems", "guided"]


@reads_load
def backtest(
    file: shared.LoadFile,
    power_kw: Annotated[float, typer.Option(help="The battery's power.")],
    energy_kwh: Annotated[float, typer.Option(help="The battery's energy, on its nameplate.")],
    window: shared.Window = None,
    tariff: shared.TariffFile = None,
    calls: shared.CallsFile = None,
    billing: shared.Billing = None,
    bounds_kw: Bounds = None,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Several with commas, or all. Default: the usual ones.")
    ] = None,
    ratio_limit: shared.RatioLimit = None,
    wear_cost: shared.WearCost = None,
    kva_per_kw: shared.KvaPerKw = None,
    max_export_kw: shared.MaxExport = None,
    interval_minutes: shared.IntervalMinutes = None,
    paper_model: shared.PaperModel = False,
    no_recharge: shared.NoRecharge = False,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Simulate the live loop, in place of ideal tracking.")
    ] = False,
    meter_lag_s: Annotated[float | None, typer.Option(help="The meter's lag in the live loop. Default: 1.")] = None,
    every_poll: Annotated[
        bool, typer.Option("--every-poll", help="Leave out no poll of the live loop. It is several times slower.")
    ] = False,
    dispatch_csv: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write the first policy's intervals here.")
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
    from edge_agent.study.choice import candidates, choose, chosen
    from edge_agent.study.comparison import compare
    from sim_devices.rig import Rig

    check_ratings(power_kw, energy_kwh)
    check_range("--meter-lag-s", meter_lag_s, 0, 15)
    if (meter_lag_s is not None or every_poll) and not closed_loop:
        raise UserError(
            f"{'--every-poll' if every_poll else '--meter-lag-s'} applies only to the live loop: add --closed-loop"
        )
    names = shared.policy_names(policy or USUAL_POLICIES)
    billed = shared.Billed(
        tariff, window, billing, interval_minutes, demand_charge, energy_price, recharge_price, currency
    )
    check_writable("--dispatch-csv", dispatch_csv)
    check_writable("--report", report)
    study, prices, site = shared.study_from(file, hints, billed, bounds_kw)
    study = shared.with_calls(study, calls, site.zone or hints.zone)
    study, wear_cost, max_export_kw = shared.with_site(study, site, wear_cost, max_export_kw)
    store = shared.with_spare_kvar(study, shared.store_from(power_kw, energy_kwh, paper_model, wear_cost), kva_per_kw)
    (case,) = shared.cases_from(names[:1], store, ratio_limit, not (paper_model or no_recharge), max_export_kw)

    with progress_bar(quiet=as_json, after_s=2) as advance:
        installed = None
        if not policy and closed_loop:  # The live loop is slow, so it runs only what will be shown.
            installed = choose(study, case, advance).case.policy if report or not as_json else None
            names = [*names[: bool(as_json or dispatch_csv)], *filter(None, [installed])]
        elif not policy:
            names += candidates(study.tariff, case.recharge is not None)
        if closed_loop:
            poll_s = min(Rig.poll_s, study.trace.step_s, study.charge.interval_s / 60)
            lag_s = Rig.meter_lag_s if meter_lag_s is None else meter_lag_s
            study = replace(study, rig=Rig(poll_s, lag_s, polls_in_full=every_poll))
        results = replay.backtest(study, [case._replace(policy=name) for name in dict.fromkeys(names)], advance)
    if not closed_loop and (best := chosen(study.tariff, results)):
        installed = best.case.policy

    # Programs rely on the first policy's place in the JSON and the CSV. People are shown what the site would get.
    headline = installed if policy in (None, ["all"]) else None
    shown = sorted(results, key=lambda result: result.case.policy != headline)
    if dispatch_csv:
        write_output("--dispatch-csv", dispatch_csv, backtest_report.dispatch_csv(study, results[0]))
    if report:
        from edge_agent.reports.report import report_html

        write_output("--report", report, report_html(file.name, study, shown, prices, installed=installed))
    if as_json:
        print_json(compare(study, results, prices))
        return
    backtest_report.print_summary(compare(study, shown, prices), prices, installed)
    if dispatch_csv and shown[0] is not results[0]:
        print(f"{dispatch_csv} is for {results[0].case.policy}. For {headline}, add --policy {headline}.")
