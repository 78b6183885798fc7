"""`edge-agent commission`"""

from __future__ import annotations

import signal
import sys
from contextlib import nullcontext
from typing import Annotated

import typer

from edge_agent.cli.check import Report
from edge_agent.cli.options import Config, Json, check_range, confirm
from edge_agent.cli.probe import Record
from edge_agent.errors import UserError, suggest


def commission(
    config: Config,
    unit: Annotated[str | None, typer.Option("--storage", metavar="NAME", help="Default: each unit in turn.")] = None,
    pulse_kw: Annotated[float | None, typer.Option(help="Default: a tenth of the unit's power.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before writing.")] = False,
    record: Record = None,
    as_json: Json = False,
) -> None:
    """Prove sign, scale, lag, charging and watchdog with small pulses."""
    import asyncio

    from edge_agent.clock import RealClock
    from edge_agent.commissioning.procedure import commission_site
    from edge_agent.commissioning.pulse import MAX_PULSE_SHARE, default_pulse_kw
    from edge_agent.config.loading import load_site
    from edge_agent.daemon.state_lock import sole_commander, sole_owner
    from edge_agent.devices.recording import Recording

    site = load_site(config)
    specs = [spec for spec in site.file.specs if unit in (None, spec.name)]
    if unit and not specs:
        raise UserError(f"--storage: there is no unit {unit!r}: {suggest(unit, (s.name for s in site.file.specs))}")
    for spec in specs:
        check_range("--pulse-kw", pulse_kw, 0.01, MAX_PULSE_SHARE * spec.store.power_kw)
    pulses_kw = {spec.name: pulse_kw or default_pulse_kw(spec) for spec in specs}
    report, recording = Report(as_json), Recording(RealClock()) if record else None

    def say(text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    async def run() -> None:
        task = asyncio.create_task(commission_site(site, pulses_kw, RealClock(), report.add, say, recording))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # A second signal must not cut the release short.
            asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        await asyncio.wait([task])
        if task.cancelled():
            raise UserError("interrupted, so nothing is proved: run it again")
        task.result()

    with sole_owner(site.state_dir), sole_commander(site.file):
        plan = " and ".join(f"{name} by {kw:,.1f} kW" for name, kw in pulses_kw.items())
        charges = any(spec.charge_kw for spec in specs)
        confirm(f"This will discharge{' and charge' * charges} {plan}, for a few minutes.", yes)
        with recording.saved_to(record) if recording and record else nullcontext():
            asyncio.run(run())
    report.finish()
