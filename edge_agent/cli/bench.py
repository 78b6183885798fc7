"""`edge-agent bench`"""

from __future__ import annotations

import signal
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_agent.cli.options import confirm
from edge_agent.errors import UserError
from edge_agent.run_files import claim_output

if TYPE_CHECKING:
    from edge_agent.bench.runner import Run, Runner

BAD_INPUT = 2
"""The exit code for a scenario that could not be run. One that ran and failed gives 1."""


def bench(
    scenarios: Annotated[
        list[str] | None, typer.Argument(metavar="SCENARIO...", help="A .toml file, or a shipped scenario's name.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="For summaries, plots and junit.xml.")] = Path(
        "bench-results"
    ),
    meter_link: Annotated[str | None, typer.Option(metavar="URL", help="Use this real meter.")] = None,
    storage_link: Annotated[str | None, typer.Option(metavar="URL", help="Use this real inverter.")] = None,
    real_time: Annotated[bool, typer.Option("--real-time", help="Do not accelerate the simulators.")] = False,
    without: Annotated[
        str | None, typer.Option(metavar="GUARD", help="Switch a guard off, to see a scenario fail.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before driving a real inverter.")] = False,
    list_them: Annotated[bool, typer.Option("--list", help="List the shipped scenarios.")] = False,
) -> None:
    """Run scenarios of load and faults, and judge the agent."""
    import logging

    from edge_agent.bench import guards, report
    from edge_agent.bench.runner import Runner
    from edge_agent.bench.scenario import SHIPPED, find_scenario, load_scenario
    from edge_agent.bench.verdicts import judge
    from edge_agent.daemon import logs

    if list_them:
        for scenario in map(load_scenario, sorted(SHIPPED.glob("*.toml"))):
            print(f"{scenario.name:<30}{scenario.file.title}")
        return
    logs.configure(logging.CRITICAL)
    results = []
    try:
        if not scenarios:
            raise UserError("there is nothing to run: give a scenario, or see --list")
        loaded = [load_scenario(find_scenario(name), meter_link, storage_link) for name in scenarios]
        if len({scenario.name for scenario in loaded}) < len(loaded):
            raise UserError("two scenarios have one name, and would share their result files: rename one")
        for name in ("junit.xml", *(f"{scenario.name}.{suffix}" for scenario in loaded for suffix in ("txt", "png"))):
            claim_output("--out", out / name)
        if any(any(scenario.real[1:]) for scenario in loaded):
            if without:
                raise UserError("--without is never used on a real inverter: remove one of them")
            confirm(
                "This will discharge and recharge a real inverter, at up to its power_kw, whatever the real load is.",
                yes,
            )
        out.mkdir(parents=True, exist_ok=True)
        for scenario in loaded:
            with guards.without(without) if without else nullcontext():
                run = _run(Runner(scenario, real_time), scenario.file.duration_s)
            verdicts = judge(run)
            results.append((scenario.name, verdicts))
            print(text := report.summary(run, verdicts, without), flush=True)
            (out / f"{scenario.name}.txt").write_text(text + "\n", errors="replace")
            report.write_plot(out / f"{scenario.name}.png", run, all(verdict.passed for verdict in verdicts))
            report.write_junit(out / "junit.xml", results)
    except OSError as error:
        raise UserError(f"--out: cannot write in {out} ({error}): give a folder that is yours", BAD_INPUT) from error
    except UserError as error:
        raise UserError(str(error), BAD_INPUT) from error
    print(f"Summaries, plots and junit.xml are in {out}.")
    raise typer.Exit(0 if all(verdict.passed for _, verdicts in results for verdict in verdicts) else 1)


def _run(runner: Runner, duration_s: float) -> Run:
    from edge_agent.cli.progress import progress_bar

    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        runner.interrupt()

    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, interrupt))
        advance = stack.enter_context(progress_bar(quiet=True))
        runner.on_poll = lambda elapsed_s: advance(elapsed_s / duration_s, f"{elapsed_s:,.0f} s")
        result = runner.run()
    if interrupted:
        raise UserError("interrupted, and the storage was released: run it again for a verdict")
    return result
