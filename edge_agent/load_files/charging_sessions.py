"""A list of EV charging sessions. As in the paper, each one's energy is spread evenly over its stay."""

from __future__ import annotations

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.long_layout import stamp_columns, stamps_of
from edge_agent.load_files.meaning import choose_columns, is_numeric, unit_for
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.readings import MAX_YEARS, Channel, Floats, Origin, Readings, assemble, offsets_in
from edge_agent.load_files.table import Table
from edge_agent.load_files.times import DAY_S, parse_clock

STEP_S = 900
_SECONDS = {"sec": 1, " s": 1, "min": 60, "hour": 3600, " h": 3600}


def stays_s(table: Table, hints: Hints) -> Floats | None:
    """How long each row lasts, if the rows are sessions: that is, if they do not all last alike."""
    durations = [n for n, heading in enumerate(table.headings) if words.DURATION.search(words.plain(heading))]
    pairs = [pair for pair in stamp_columns(table) if pair[1] not in durations]
    lengths_s = None
    for column in durations:
        name, cells = f" {words.plain(table.headings[column])}", table.columns[column]
        if column in table.time_columns:
            lengths_s = np.array([clock.seconds if (clock := parse_clock(cell)) else np.nan for cell in cells])
        elif is_numeric(table, column) and (
            factor := next(
                (
                    s
                    for word, s in _SECONDS.items()
                    if f" {word.strip()}" in name.replace(" stay", "").replace(" session", "")
                ),
                0,
            )
        ):
            lengths_s = parse_numbers(cells, table.lines, table.separator, hints) * factor
    if lengths_s is None and len(pairs) > 1:
        start, end = (stamps_of(table, pair, hints) for pair in pairs[:2])
        lengths_s = (end.local_s - start.local_s).astype(float)
        lengths_s[lengths_s < 0] += DAY_S * (pairs[0][0] == pairs[1][0])  # One date, and an end past midnight.
    if lengths_s is None or not pairs:
        return None
    return lengths_s if np.unique(lengths_s, return_counts=True)[1].max() < 0.7 * len(lengths_s) else None


def read_sessions(table: Table, lengths_s: Floats, hints: Hints) -> Readings:
    energies = [
        n
        for n, heading in enumerate(table.headings)
        if (unit := words.unit_in(heading))
        and unit.is_energy
        and words.flow_in(heading) != "other"
        and "request" not in heading.lower()
    ]
    if hints.column or len(energies) != 1:
        energies = list(choose_columns(table, {*table.date_columns, *table.time_columns}, hints))
    if len(energies) != 1 or not (unit := unit_for(table, energies[0], None, hints)).is_energy:
        raise BadFile("it lists charging sessions, but not one column of their energy: give --column and --unit kWh")
    kwh = parse_numbers(table.columns[energies[0]], table.lines, table.separator, hints) * unit.to_kilo
    if len(bad := np.flatnonzero((lengths_s < 0) | (lengths_s > 60 * DAY_S) | (kwh < 0))):
        raise BadFile("this session's length or energy is impossible: correct it, or remove it", table.lines[bad[0]])
    origin = Origin("charging sessions", unit.name, notes=table.notes)
    origin.notes.append(f"{len(kwh):,} sessions are each spread evenly over their stay. No session means no load.")
    if (whole := ~np.isnan(kwh + lengths_s)).sum() < len(kwh):
        origin.notes.append(f"{len(kwh) - whole.sum():,} of them have no energy or no length, and are left out.")
    if not whole.any():
        raise BadFile("none of its sessions has both an energy and a length: give --column")

    stamps = stamps_of(table, stamp_columns(table)[0], hints)
    starts_s = stamps.local_s
    if stamps.offset_s is not None and hints.zone:
        starts_s = starts_s - stamps.offset_s + offsets_in(hints.zone, starts_s - stamps.offset_s)
        origin.zone = str(hints.zone)
    elif stamps.offset_s is not None and not stamps.offset_s.any():
        origin.zone = "UTC"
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
    kw = np.diff(np.interp(edges_s, events_s[order], delivered_kwh)).round(9).clip(min=0) * 3600 / STEP_S
    return assemble([Channel((first_s + edges_s[:-1]).astype(np.int64), None, kw)], STEP_S, origin)
