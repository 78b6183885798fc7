"""Runs the pulse test on each unit of a site, and always hands the unit back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial

from edge_agent.clock import Clock
from edge_agent.commissioning.check import Verdict
from edge_agent.commissioning.pulse import PulseResult, PulseTest
from edge_agent.config.equipment import Equipment
from edge_agent.config.loading import Site
from edge_agent.database.commissioning import record
from edge_agent.database.conversion import meter_identity
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.link import Link
from edge_agent.devices.recording import Recording


async def commission_site(
    site: Site,
    pulses_kw: Mapping[str, float],
    clock: Clock,
    report: Callable[[Verdict], None],
    say: Callable[[str], None],
    recording: Recording | None = None,
) -> None:
    """The caller holds the site's lock."""
    file = site.file
    with closing(Equipment(file, recording.new_link if recording else partial(Link, clock=clock))) as equipment:
        if recording:
            for device, points in zip(file.all_devices, equipment.points, strict=True):
                recording.watch(device.profile.name, points)
        for spec, table in zip(file.specs, file.storage, strict=True):
            if spec.name not in pulses_kw:
                continue
            storage, result = equipment.storage[spec.name], PulseResult()
            try:
                await PulseTest(equipment.meter, storage, spec, file.timing, clock, say).run(
                    pulses_kw[spec.name], result
                )
            except DeviceError as error:
                result.add(Verdict("FAIL", spec.name, str(error)))
            finally:
                try:
                    if await storage.release():
                        say(f"{spec.name}: released")
                except DeviceError as error:
                    result.add(Verdict("FAIL", spec.name, f"it could not be released, so check it by hand: {error}"))
                for verdict in result.verdicts:
                    report(verdict)
            result.findings.meter = meter_identity(file)
            record(site.state_dir, table, result.findings, result.watchdog_expires)
