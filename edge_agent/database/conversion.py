"""Notices that the site file measures or bills differently than when the history was written, and converts it."""

from __future__ import annotations

import json
import shlex
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import PositiveFloat, PositiveInt, TypeAdapter

from edge_agent.config.schema import SiteFile
from edge_agent.database.excluded import exclude
from edge_agent.database.peak_keys import rule_of
from edge_agent.database.repairs import rework_all_peaks
from edge_agent.database.rows import Event, insert, keep_unusable, write_events
from edge_agent.devices.catalog import profile_files
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.periods import spoken

STATE_KEY = "settings"
METER_CHANGED_KEY = "meter_changed"
"""Present once the site has had another meter."""

_MEASURED = "quality != 'imported'"
_SETTINGS: dict[str, Any] = {
    "meter": str,
    "ratio": PositiveFloat,
    "invert": bool,
    "storage_inverted": dict[str, bool],
    "interval_s": PositiveInt,
    "rules": dict[str, str],
    "billing": dict[str, str],
}
"""The stored keys, with their types."""


def convert(connection: sqlite3.Connection, file: SiteFile, now_s: float) -> list[str]:
    """Runs inside the caller's transaction. Returns what it did, in sentences that it also keeps as events."""
    row = connection.execute("SELECT json FROM state WHERE key = ?", (STATE_KEY,)).fetchone()
    new, charges = _settings_of(file), file.billed.charges
    if row and row[0] == json.dumps(new):
        return []
    old, said = new, []  # Format 1 did not keep them.
    try:
        stored = TypeAdapter(dict[str, Any]).validate_json(row[0]) if row else new
        old = {key: TypeAdapter(kind).validate_python(stored.get(key)) for key, kind in _SETTINGS.items()}
    except ValueError:
        keep_unusable(connection, STATE_KEY)
        said.append("the earlier settings cannot be read, so the history is taken to fit the site file as it is")
    connection.create_function("interval_start", 1, lambda at_s: charges[0].slot_at(at_s).start_s)
    said += [*_meter(connection, old, new, file), *_storage(connection, old, new, file)]
    said += _interval(connection, old, new)
    said += _charges(connection, old, new, charges)
    if said:
        rework_all_peaks(connection, charges, now_s)
        connection.execute("DELETE FROM state WHERE key IN ('meter', 'shadow:meter')")
    write_events(connection, (Event(now_s, "warning", "settings_changed", message) for message in said))
    connection.execute("REPLACE INTO state VALUES (?, ?)", (STATE_KEY, json.dumps(new)))
    return said


def meter_identity(file: SiteFile) -> str:
    """Stored text that changes when the meter does. A link is left out: a new address is not a new meter."""
    if len(file.meters) > 1:  # A sum cannot be converted, so any change to one of its meters makes it another meter.
        wiring = (
            (each.profile.name, each.peer.unit, each.ct_ratio * each.pt_ratio, each.invert) for each in file.meters
        )
        return " + ".join(sorted("{}, unit {}, ratio {:g}, invert {}".format(*each) for each in wiring))
    profile = file.meter.profile
    identity = f"{profile.name}, unit {file.meter.peer.unit}"
    if profile.name not in profile_files():  # The scale in one's own profile may have been corrected.
        readings = profile.data.model_dump_json(include={"points", "derived"}, exclude_defaults=True)
        identity += f", points {zlib.crc32(readings.encode()):08x}"
    return identity


def undo_command(file: SiteFile, flag: str, starts_s: Sequence[int]) -> str:
    """The whole command that brings back the intervals at `starts_s`."""
    charge = file.demand_charge
    first, last = (
        charge.local(at_s).isoformat("T", "minutes") for at_s in (starts_s[0], starts_s[-1] + charge.interval_s)
    )
    config = f" --config {shlex.quote(str(file.source.absolute()))}" if file.source else ""
    return f"edge-agent forget --undo {flag} --from {first} --to {last}{config}"


def _way_back(file: SiteFile, starts_s: Sequence[int]) -> str:
    return f". If the old figures were right, run {undo_command(file, '--originals', starts_s)}" if starts_s else ""


def _settings_of(file: SiteFile) -> dict[str, Any]:
    is_single = len(file.meters) == 1
    signs = (table.invert in (True, "power") for table in file.storage)
    return {
        "meter": meter_identity(file),
        "ratio": file.meter.ct_ratio * file.meter.pt_ratio if is_single else 1.0,
        "invert": file.meter.invert if is_single else False,
        "storage_inverted": {spec.name: inverted for spec, inverted in zip(file.specs, signs, strict=True)},
        "interval_s": file.demand_charge.interval_s,
        "rules": {charge.name: rule_of(charge) for charge in file.billed.charges},
        "billing": {charge.name: str(charge.billing) for charge in file.billed.charges},
    }


def _meter(connection: sqlite3.Connection, old: dict[str, Any], new: dict[str, Any], file: SiteFile) -> Iterator[str]:
    if old["meter"] != new["meter"]:  # Another meter has its own ratio and sign, which say nothing of the past.
        insert(connection, "state", "key, json", [(METER_CHANGED_KEY, "true")])
        yield (
            f"the meter changed from {old['meter']} to {new['meter']}. The history and the peaks are kept. If the "
            "old readings were wrong, set them aside with edge-agent forget"
        )
    elif old["invert"] != new["invert"]:
        starts_s = exclude(connection, "settings", _MEASURED)
        connection.execute(f"UPDATE intervals_aside SET reason = 'settings' WHERE reason = 'forgotten' AND {_MEASURED}")
        yield (
            f"the meter's `invert` changed, so the {len(starts_s):,} intervals that it measured are set aside: "
            f"use seed or set-peak{_way_back(file, starts_s)}"
        )
    elif old["ratio"] != new["ratio"]:
        factor = new["ratio"] / old["ratio"]
        scaled = ", ".join(
            f"{name} = {name} * ?1" for name in ("grid_kwh", "guessed_kwh", "export_kwh", "reactive_kvarh")
        )
        starts_s = _rewrite(connection, _MEASURED, scaled, (factor,))
        may_return = f"reason IN ('forgotten', 'clock', 'displaced') AND {_MEASURED}"
        connection.execute(f"UPDATE intervals_aside SET {scaled} WHERE {may_return}", (factor,))
        yield (
            f"ct_ratio x pt_ratio changed from {old['ratio']:g} to {new['ratio']:g}, so the {len(starts_s):,} "
            f"intervals that were measured are multiplied by {factor:g}, and the peaks and savings with "
            f"them{_way_back(file, starts_s)}"
        )


def _storage(connection: sqlite3.Connection, old: dict[str, Any], new: dict[str, Any], file: SiteFile) -> Iterator[str]:
    before, after = old["storage_inverted"], new["storage_inverted"]
    flipped = [name for name in after if before.get(name, after[name]) != after[name]]
    where = "storage_kwh != 0"
    if len(flipped) == len(before) == len(after):
        turned = "storage_kwh = -storage_kwh, discharged_kwh = discharged_kwh - storage_kwh"
        starts_s = _rewrite(connection, where, turned, ())
        change = f"the sign of the storage's power changed, so it is turned round in {len(starts_s):,} intervals"
        yield change + _way_back(file, starts_s)
    elif flipped:
        starts_s = exclude(connection, "settings", where)
        change = f"the sign of {flipped[0]} changed, so {len(starts_s):,} intervals with storage in them are set aside"
        yield change + _way_back(file, starts_s)


def _rewrite(connection: sqlite3.Connection, where: str, change: str, values: Sequence[float]) -> list[int]:
    """Excludes the originals, and returns their starts. Shadow mode's rows are replaced by the real ones."""
    connection.execute(f"CREATE TEMP TABLE converted AS SELECT * FROM intervals WHERE shadow = 0 AND {where}")
    starts_s = exclude(connection, "settings", "(length_s, start_s) IN (SELECT length_s, start_s FROM converted)")
    connection.execute(f"UPDATE converted SET {change}", values)
    for shadow in (0, 1):
        connection.execute("UPDATE converted SET shadow = ?", (shadow,))
        connection.execute("INSERT INTO intervals SELECT * FROM converted")
    connection.execute("DROP TABLE converted")
    return starts_s


def _interval(connection: sqlite3.Connection, old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    before_s, after_s = old["interval_s"], new["interval_s"]
    if before_s == after_s:
        return
    change = f"the interval changed from {before_s // 60} to {after_s // 60} minutes"
    if after_s % before_s:
        yield (
            f"{change}. The old intervals do not add up to the new, so they are set aside until it is changed back: "
            "use seed or set-peak"
        )
        return
    # Intervals are aligned to the local hour, which in some zones is not a whole hour of UTC.
    merged = """
        INSERT OR IGNORE INTO intervals
        SELECT shadow, interval_start(start_s), ?2, sum(grid_kwh), sum(storage_kwh), sum(discharged_kwh), sum(seen_s),
            CASE WHEN count(*) < ?2 / ?1 OR max(quality = 'partial') THEN 'partial'
                WHEN max(quality = 'estimated') THEN 'estimated' ELSE max(quality) END,
            sum(filled_s), sum(guessed_kwh), sum(export_kwh),
            CASE WHEN count(reactive_kvarh) = count(*) THEN sum(reactive_kvarh) END, sum(supplied_kvarh),
            min(clock_span)
        FROM intervals WHERE length_s = ?1 GROUP BY 1, 2
    """
    connection.execute(merged, (before_s, after_s))
    yield f"{change}, so the old intervals are added up into new ones"


def _charges(
    connection: sqlite3.Connection, old: dict[str, Any], new: dict[str, Any], charges: Sequence[DemandCharge]
) -> Iterator[str]:
    for name, rule in new["rules"].items():
        if (old["rules"].get(name), old["billing"].get(name)) != (rule, new["billing"][name]):
            yield f"the charge {name} now bills {rule}, so its peaks are worked out again from the intervals"
    stated = connection.execute("SELECT charge, period, peak_kw, written_s FROM stated_peaks ORDER BY written_s")
    for key, period, peak_kw, at_s in stated.fetchall():
        rule = old["rules"].get(key, key)  # Format 1 knew a charge by its rule.
        heirs = [charge for charge in charges if charge.name == key]
        heirs = heirs or [charge for charge in charges if rule_of(charge) == rule] or list(charges[: len(charges) == 1])
        figure = f"the {peak_kw:,.1f} kW that set-peak gave for {spoken(period)}"
        if not heirs or old["billing"].get(key, str(heirs[0].billing)) != str(heirs[0].billing):
            if key in old["rules"] or key.endswith("min"):
                yield f"{figure} no longer fits a charge and its period, so it is not used: give it again with set-peak"
            continue
        connection.execute("DELETE FROM stated_peaks WHERE charge = ? AND period = ?", (key, period))
        connection.execute("REPLACE INTO stated_peaks VALUES (?, ?, ?, ?)", (heirs[0].name, period, peak_kw, at_s))
        if rule != rule_of(heirs[0]):
            yield f"{figure} is kept for the charge {heirs[0].name}"
