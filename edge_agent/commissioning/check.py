"""Checks a site's links and ratings against its devices. It never writes to one."""

from __future__ import annotations

import time
from collections.abc import AsyncIterator, Iterator
from contextlib import closing
from itertools import islice
from typing import Literal, NamedTuple

from edge_agent.commissioning.probe import Finding, probe
from edge_agent.config.devices import DeviceTable, StorageTable
from edge_agent.config.equipment import Equipment
from edge_agent.config.loading import Site
from edge_agent.config.schema import SiteFile
from edge_agent.database.commissioning import refusal
from edge_agent.devices.errors import DeviceError
from edge_agent.devices.evidence import evidence_text, watchdog_text
from edge_agent.devices.readiness import unknown_limits, unwritten_limits
from edge_agent.devices.storage import Storage
from edge_agent.errors import UserError
from edge_agent.status.guarantee import DERATED_SHARE
from edge_agent.tariff.tariff import PRICES_USED_S


class Verdict(NamedTuple):
    outcome: Literal["ok", "note", "FAIL"]
    subject: str
    text: str


def check_file(file: SiteFile) -> Iterator[Verdict]:
    """What can be said without a device."""
    for subject, table in _subjects(file):
        profile = table.profile
        text = f"{profile.name} has not been tested on hardware; its evidence: {evidence_text(profile.data)}"
        watchdog = f"; its watchdog: {watchdog_text(profile.data)}" if profile.data.control else ""
        yield Verdict("note", subject, text + watchdog)
    for spec, unit in zip(file.specs, file.storage, strict=True):
        if warning := unit.bms_warning:
            yield Verdict("note", spec.name, warning)
    if slow_link := file.slow_link:
        yield Verdict("note", "link", slow_link)


async def check_site(site: Site) -> AsyncIterator[Verdict]:
    file = site.file
    with closing(Equipment(file)) as equipment:
        for meter, wiring, name in zip(equipment.meters, file.meters, _meter_names(file), strict=True):
            finding = await probe(meter.points, wiring.ct_ratio * wiring.pt_ratio, wiring.invert)
            for verdict in _of_link(name, finding):
                yield verdict
            for verdict in () if finding.problem else _of_meter(name, finding, file.policy.bounds_kw):
                yield verdict
        for (name, storage), table in zip(equipment.storage.items(), file.storage, strict=True):
            findings = {name: await probe(storage.points, invert=table.invert, has_site_file=True)}
            if storage.points.bms:
                findings[f"{name} BMS"] = await probe(storage.points.bms)
            for subject, finding in findings.items():
                for verdict in _of_link(subject, finding):
                    yield verdict
            if not any(finding.problem for finding in findings.values()):
                for verdict in _of_storage(name, storage, table):
                    yield verdict
            if problem := refusal(site.state_dir, table):
                provable = table.control.watchdog.kind != "none"
                yield Verdict("note" if provable else "FAIL", name, f"run will refuse it, since {problem}")


def _meter_names(file: SiteFile) -> list[str]:
    return ["meter", *(f"meter-{number}" for number in range(2, len(file.meters) + 1))]


def _subjects(file: SiteFile) -> Iterator[tuple[str, DeviceTable]]:
    yield from zip(_meter_names(file), file.meters, strict=True)
    for spec, table in zip(file.specs, file.storage, strict=True):
        yield spec.name, table
        if table.bms:
            yield f"{spec.name} BMS", table.bms


def _of_link(subject: str, finding: Finding) -> Iterator[Verdict]:
    values = ", ".join(f"{name} = {value:,.1f}" for name, value in finding.values.items() if value is not None)
    yield Verdict("FAIL", subject, finding.problem) if finding.problem else Verdict("ok", subject, values)
    yield from (Verdict("note", subject, hint) for hint in finding.hints)


def _of_meter(name: str, finding: Finding, bounds_kw: tuple[float, float] | None) -> Iterator[Verdict]:
    power_kw = finding.values["power_kw"] or 0.0
    if not finding.values["import_kwh"]:
        yield Verdict("note", name, "it gives no import counter, so power will be integrated and gaps left empty")
    if bounds_kw and power_kw > 2 * bounds_kw[1]:
        yield Verdict("note", name, f"{power_kw:,.0f} kW is far above bounds_kw: check that, and ct_ratio")


def _of_storage(name: str, storage: Storage, table: StorageTable) -> Iterator[Verdict]:
    try:
        reading = storage.reading(time.monotonic())
    except DeviceError as error:
        yield Verdict("FAIL", name, str(error))
        return
    if reading.problem:
        yield Verdict("FAIL", name, f"it cannot be commanded: {reading.problem}")
    elif not reading.running and table.control.start_up:
        yield Verdict(
            "note", name, f"it is not running: the agent starts it {table.control.start_s:g} s ahead of each window"
        )
    if not table.bms_warning and (unknown := unknown_limits(storage.points, table.control)):
        yield Verdict("note", name, unwritten_limits(table.control, unknown))
    if table.spec(name).charge_kw and reading.charge_problem:
        yield Verdict("note", name, f"it will not be recharged: {reading.charge_problem}")
    if reading.limit_kw is not None and reading.limit_kw < DERATED_SHARE * table.power_kw:
        yield Verdict(
            "note",
            name,
            f"it allows {reading.limit_kw:,.1f} kW, under power_kw = {table.power_kw:g}: lower that",
        )
    if reading.soc_pct is not None and reading.soc_pct <= table.reserve_pct:
        yield Verdict("note", name, f"it is at its reserve of {table.reserve_pct:g}%, so it has nothing to give yet")
    if reading.stored_kwh and reading.soc_pct and reading.soc_pct > 20:
        full_kwh = 100 * reading.stored_kwh / reading.soc_pct
        if not 0.8 < full_kwh / table.energy_kwh < 1.25:
            yield Verdict("note", name, f"it seems to hold {full_kwh:,.0f} kWh when full: check energy_kwh")


def check_prices(file: SiteFile, now_s: float) -> Iterator[Verdict]:
    tariff = file.billed
    for prices in tariff.price_files:
        try:
            prices.read()
        except UserError as error:
            yield Verdict("FAIL", "prices", str(error))
            return
        for note in prices.series.origin.notes if prices.series else ():
            yield Verdict("note", "prices", note)
    from_s, to_s = (int(now_s) + each_s for each_s in PRICES_USED_S)
    if fault := next(tariff.price_faults(from_s, to_s), None):
        yield Verdict("FAIL", "prices", fault)
        return
    if problem := tariff.price_problem(int(now_s)):
        yield Verdict("note", "prices", f"{problem}, and have it replaced each day")
    elif tariff.price_files:
        yield Verdict("ok", "prices", "the prices file covers the present")
    for fault in islice(tariff.price_faults(), 3):
        yield Verdict("note", "prices", fault)
