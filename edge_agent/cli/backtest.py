"""`edge-agent backtest`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import typer

from edge_agent.cli.options import Bounds, Json, blaming, check_range, check_ratings, parse_bounds, print_json
from edge_agent.errors import UserError


def backtest(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A timestamp,kw file.", readable=False)],
    power_kw: Annotated[float, typer.Option(help="The storage's power.")],
    energy_kwh: Annotated[float, typer.Option(help="The storage's energy.")],
    window: Annotated[str, typer.Option(metavar="HH:MM-HH:MM", help="The hours in which demand is billed.")],
    billing: Annotated[Literal["month", "day"], typer.Option(help="How often the peak is billed.")] = "month",
    bounds_kw: Bounds = None,
    policy: Annotated[str, typer.Option(metavar="NAME", help="anytime, anytime-depleting or pursuit.")] = "anytime",
    interval_minutes: Annotated[
        int | None, typer.Option(help="The billing interval. Default: 15, or the file's step if longer.")
    ] = None,
    paper_model: Annotated[
        bool, typer.Option("--paper-model", help="No losses and no reserve, instead of 5% and 10%.")
    ] = False,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Run the real control step against the plant model.")
    ] = False,
    meter_lag_s: Annotated[float | None, typer.Option(help="The meter's lag in closed loop. Default: 1.")] = None,
    dispatch_csv: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write timestamp,load_kw,storage_kw here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Replay recorded load, and compare the peaks with hindsight."""
    from edge_agent.cli import backtest_report
    from edge_agent.cli.progress import progress_bar
    from edge_agent.policies.ledger import Store
    from edge_agent.policies.registry import policy_named
    from edge_agent.study.backtest import backtest as replay
    from edge_agent.study.load_file import read_load_file
    from edge_agent.tariff.charge import DemandCharge, Window, check_interval_minutes
    from sim_devices.rig import Rig

    check_ratings(power_kw, energy_kwh)
    check_range("--meter-lag-s", meter_lag_s, 0, 15)
    if meter_lag_s is not None and not closed_loop:
        raise UserError("--meter-lag-s applies only in closed loop: add --closed-loop")
    bounds = parse_bounds(bounds_kw)
    with blaming("--policy"):
        chosen = policy_named(policy)
    if dispatch_csv:
        backtest_report.check_writable(dispatch_csv, file)
    trace = read_load_file(file)
    with blaming("--interval-minutes"):
        minutes = trace.default_interval_minutes() if interval_minutes is None else interval_minutes
        check_interval_minutes(minutes)
    with blaming("--window"):
        charge = DemandCharge(Window.parse(window), minutes, billing)
    losses = () if paper_model else (Store.DEFAULT_RESERVE_PCT, Store.DEFAULT_EFFICIENCY)
    store = Store(power_kw, energy_kwh, *losses)
    rig = None
    if closed_loop:
        poll_s = min(Rig.poll_s, trace.step_s, charge.interval_s / 60)
        rig = Rig(poll_s, Rig.meter_lag_s if meter_lag_s is None else meter_lag_s)

    with progress_bar(quiet=True) as advance:
        result = replay(trace, charge, store, chosen, bounds, rig, advance)
    summary = backtest_report.summarise(result, trace, charge, store, policy, closed_loop)
    if as_json:
        print_json(summary)
    else:
        backtest_report.print_summary(summary)
    if dispatch_csv:
        backtest_report.write_dispatch(dispatch_csv, result)
