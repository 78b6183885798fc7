"""A list of EV charging sessions. As in the paper, each one's energy is spread evenly over its stay."""

from __future__ import annotations

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.clock_changes import offsets_in
from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.series import Floats, Form, ReadLog, Series
from edge_agent.load_files.tables.stamps import column_named, stamp_columns, stamps_of
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.timeline import MAX_YEARS
from edge_agent.load_files.times import DAY_S, parse_clock
from edge_agent.load_files.words import coded, meaning_of

STEP_S = 900
_SECONDS = {" sec": 1, " s ": 1, " min": 60, " hour": 3600, " h ": 3600, " hr": 3600}


def stays_s(table: Table, hints: Hints) -> Floats | None:
    """How long each row lasts, if the rows are sessions: that is, if they do not all last alike."""
    durations = [n for n, heading in enumerate(table.headings) if words.says("duration", heading)]
    pairs = [pair for pair in stamp_columns(table, hints) if pair[1] not in durations]
    lengths_s = None
    for column in durations:
        name, cells = words.plain(table.headings[column]), table.columns[column]
        factor = next((seconds for word, seconds in _SECONDS.items() if word in name), 0)
        if column in table.time_columns:
            lengths_s = np.array([clock.seconds if (clock := parse_clock(cell)) else np.nan for cell in cells])
        elif factor and table.is_numeric(column):
            lengths_s = parse_numbers(cells, table.lines, table.separator, hints) * factor
    if lengths_s is None and len(pairs) > 1:
        start, end = (stamps_of(table, pair, hints) for pair in pairs[:2])
        lengths_s = (end.local_s - start.local_s).astype(float)
        lengths_s[lengths_s < 0] += DAY_S * (pairs[0][0] == pairs[1][0])  # One date, and an end past midnight.
    if lengths_s is None or not pairs:
        return None
    lengths, counts = np.unique(lengths_s, return_counts=True)
    is_two_steps = len(lengths) <= 3 and len(lengths_s) > 24  # Such as rows of hours beside rows of quarters.
    return lengths_s if counts.max() < 0.7 * len(lengths_s) and not is_two_steps else None


def _energy_column(table: Table, hints: Hints) -> tuple[int, words.Unit]:
    meanings = {n: meaning_of(heading) for n, heading in enumerate(table.headings) if "request" not in heading.lower()}
    energies = [n for n, each in meanings.items() if each.is_active and each.unit and each.unit.is_energy]
    energies = energies or [n for n, each in meanings.items() if each.is_active and "energy" in each.traits]
    energies = [column_named(table, name, "--column") for name in hints.names("import")] or energies
    energies = [n for n in energies if not is_among(table.aliases(n), hints.ignore)]
    if len(energies) == 1:
        unit = words.UNITS[hints.unit.lower()] if hints.unit else words.unit_in(table.headings[energies[0]])
        if unit and unit.is_energy:
            return energies[0], unit
    raise BadFile("it lists charging sessions, but not one column of their energy: give --column and --unit kWh")


def read_sessions(table: Table, lengths_s: Floats, hints: Hints, log: ReadLog) -> Series:
    energy, unit = _energy_column(table, hints)
    for column in range(len(table.columns)):
        if column in (*table.date_columns, *table.time_columns) or words.says("duration", table.headings[column]):
            log.used.setdefault(table.name(column), "time")
        elif column != energy:
            log.ignore(table.name(column), "neither a session's time nor its energy")
    kwh = parse_numbers(table.columns[energy], table.lines, table.separator, hints) * unit.to_kilo
    if len(bad := np.flatnonzero((lengths_s < 0) | (lengths_s > 60 * DAY_S) | (kwh < 0))):
        raise BadFile("this session's length or energy is impossible: correct it, or remove it", table.lines[bad[0]])
    form = Form("charging sessions")
    log.note(f"{len(kwh):,} sessions are each spread evenly over their stay. No session means no load.")
    if (whole := ~np.isnan(kwh + lengths_s)).sum() < len(kwh):
        log.note(f"{len(kwh) - whole.sum():,} of them have no energy or no length, and are left out.")
    if not whole.any():
        raise BadFile("none of its sessions has both an energy and a length: give --column")

    stamps = stamps_of(table, stamp_columns(table, hints)[0], hints)
    starts_s = stamps.local_s
    if stamps.offset_s is not None and hints.zone:
        starts_s = starts_s - stamps.offset_s + offsets_in(hints.zone, starts_s - stamps.offset_s)
        form = form._replace(zone=str(hints.zone))
    elif stamps.offset_s is not None and not stamps.offset_s.any():
        form = form._replace(zone="UTC")
    starts_s, lengths_s, kwh = starts_s[whole], np.maximum(lengths_s[whole], 1), kwh[whole]
    first_s, last_s = starts_s.min() // DAY_S * DAY_S, -(-(starts_s + lengths_s).max() // DAY_S) * DAY_S
    if last_s - first_s > MAX_YEARS * 366 * DAY_S:
        raise BadFile(f"its sessions span more than {MAX_YEARS} years: correct the stray date")
    # Energy delivered is piecewise linear in time, so it is known exactly at each step's edge.
    events_s = np.concatenate([starts_s, starts_s + lengths_s]) - first_s
    order = np.argsort(events_s, kind="stable")
    rates = np.concatenate([kwh / lengths_s, -kwh / lengths_s])[order].cumsum()
    delivered_kwh = np.concatenate([[0.0], (rates[:-1] * np.diff(events_s[order])).cumsum()])
    edges_s = np.arange(0, last_s - first_s + 1, STEP_S)
    values = np.diff(np.interp(edges_s, events_s[order], delivered_kwh)).round(9).clip(min=0) / unit.to_kilo
    local_s, aliases = (first_s + edges_s[:-1]).astype(np.int64), table.aliases(energy)
    return Series(aliases[0], coded(unit, "import"), form, STEP_S, local_s, None, values, columns=aliases)
