"""From bytes to checked prices. It knows nothing of where the bytes came from.

`sources` gives rows of cells, `layouts` finds the tables, `markets` adds what a market leaves unsaid, `choice` picks
the price and its unit, `stamps` and `timeline` give each price its time, and `checks` takes out what cannot be true.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge_agent.errors import UserError
from edge_agent.load_files.clock_changes import clocks_could_change
from edge_agent.load_files.hints import BadFile, Hints, NoReadings
from edge_agent.load_files.numbers import parse_numbers
from edge_agent.load_files.tables.table import Table
from edge_agent.load_files.times import DAY_S
from edge_agent.price_files import choice
from edge_agent.price_files.checks import checked
from edge_agent.price_files.layouts import LEAST_PERIODS_A_DAY, PART, tables_in
from edge_agent.price_files.markets import OWN, OWN_FORMAT, Market
from edge_agent.price_files.series import Floats, Origin, PriceHints, PriceSeries, clock_text
from edge_agent.price_files.sources import MAX_MIB, sources_in
from edge_agent.price_files.stamps import WrittenTimes, written_times
from edge_agent.price_files.timeline import Steps, joined, steps_of
from edge_agent.text_file import read_bytes


def read_prices(path: Path, hints: PriceHints) -> PriceSeries:
    return parse_prices(read_bytes(path, MAX_MIB), str(path), hints)


def parse_prices(data: bytes, name: str, hints: PriceHints) -> PriceSeries:
    """Bytes without one price that can be true are a UserError, which starts with `name`."""
    try:
        series = _series(data, hints)
        if not len(series.per_kwh):
            raise BadFile(series.faults[0].message)
    except BadFile as error:
        # The load reader's messages offer flags, where a price file has keys.
        message = re.sub(r"give --(dates|decimal)", r"set prices_\1 to", str(error))
        message = message.replace("give --timezone", "set prices_timezone")
        raise UserError(f"{name}{f', line {error.line}' if error.line else ''}: {message}") from error
    return series


def _series(data: bytes, hints: PriceHints) -> PriceSeries:
    found: list[tuple[Steps, Origin]] = []
    failures: list[BadFile] = []
    tables = sorted(_tables(data), key=lambda each: -len(each[1].lines))
    for market, table in tables:
        try:
            found.append(_read_table(table, market, hints))
        except NoReadings as error:
            failures.append(error)
        except BadFile as error:
            if not found or 10 * len(table.lines) > len(tables[0][1].lines):  # A small one is a summary.
                raise
            failures.append(error)
    if not found:
        raise failures[0] if failures else BadFile(f"it has no rows with a date and a price: {OWN_FORMAT}")
    origin = found[0][1]
    if len({each.currency for _, each in found} - {""}) > 1:
        raise BadFile("its tables are in different currencies: keep one")
    notes = [note for _, each in found for note in each.notes]
    notes += [
        f"Another table is left out: {str(error).partition(': ')[0]}."
        for error in failures
        if not isinstance(error, choice.NoMatch)
    ]
    return checked(joined([steps for steps, _ in found]), origin._replace(notes=tuple(dict.fromkeys(notes))), hints)


def _tables(data: bytes) -> Iterator[tuple[Market, Table]]:
    """Tables with the same headings and title, in the parts of a zip or a workbook, become one."""
    alike: dict[str, tuple[Market, Table]] = {}
    sources = sources_in(data)
    for source in sources:
        market, tables = tables_in(source)
        for table in tables:
            if len(sources) > 1:
                table.headings.append(PART)
                table.columns.append([source.name] * len(table.lines))
            units = [cell for cell in table.title if choice.names_a_price(cell)]
            _, first = alike.setdefault(repr((market.name, table.headings, table.captions, units)), (market, table))
            if first is not table:
                first.lines += table.lines
                for cells, more in zip(first.columns, table.columns, strict=True):
                    cells += more
    return iter(alike.values())


def _read_table(table: Table, market: Market, hints: PriceHints) -> tuple[Steps, Origin]:
    table, named, labels = choice.narrowed(table, market, hints)
    times = written_times(table, market, hints)
    column = choice.price_column(table, named, times.columns, market, hints)
    values = _numbers(table, column, times, market, hints)
    priced = np.flatnonzero(~np.isnan(values))
    if not len(priced):
        raise NoReadings(f"{table.name(column)!r} has no prices: download it again once they are published")
    with_prices = table.only(priced.tolist())
    _require_one_series(with_prices, times.only(priced), values[priced])
    unit = choice.unit_of(with_prices, column, market, hints)
    steps, notes = steps_of(times, values / unit.divisor, hints)

    has_offsets = not np.isnan(times.offsets_s).any()
    zone = ("UTC" if not times.offsets_s.any() else None) if has_offsets else times.zone and str(times.zone)
    others = [n for n in range(len(table.columns)) if n != column and n not in times.columns and table.headings[n]]
    return steps, Origin(
        market.name,
        ", ".join([table.name(column), *labels]),
        str(unit),
        unit.currency,
        str(zone or ("local time, with its offset from UTC" if has_offsets else "the site's clock")),
        "end" if times.are_ends else "start",
        tuple(table.name(n) for n in others if table.sample(n)),
        tuple(notes),
        None if hints.site_zone or not zone else str(zone),
    )


def _numbers(table: Table, column: int, times: WrittenTimes, market: Market, hints: PriceHints) -> Floats:
    """NaN where a row has no price."""
    cells = ["" if cell.lower() in choice.NO_PRICE else cell for cell in table.columns[column]]
    if market is OWN and not hints.decimal:  # Nobody groups the thousands of a price for a kWh.
        cells = [cell if "." in cell else cell.replace(",", ".") for cell in cells]
    try:
        return parse_numbers(cells, range(len(cells)), table.separator, Hints(decimal=hints.decimal))
    except BadFile as error:
        row = error.line or 0
        problem = str(error).replace("is not a number", "is not a price")
        raise BadFile(f"at {clock_text(times.local_s[row])}, {problem}", table.lines[row]) from error


def _require_one_series(table: Table, times: WrittenTimes, values: Floats) -> None:
    """Ask for a label, if one tells apart rows that have one time and different prices."""
    keys = times.local_s - np.nan_to_num(times.offsets_s).astype(np.int64)
    rows = np.flatnonzero(~(np.isnan(times.offsets_s) & clocks_could_change(times.local_s))).tolist()
    stamps, prices = keys.tolist(), values.tolist()

    def conflicts(labels: list[str]) -> int:
        return len({(stamps[n], labels[n], prices[n]) for n in rows}) - len({(stamps[n], labels[n]) for n in rows})

    if not (unlabelled := conflicts([""] * len(stamps))):
        return
    # Of labels that do equally well, the fewest name the series. The others may only number the rows.
    counts = {n: (conflicts(table.columns[n]), len(set(table.columns[n]))) for n in choice.label_columns(table)}
    if counts and counts[column := min(counts, key=counts.__getitem__)][0] < unlabelled:
        labels = choice.listed(sorted(table.columns[column]))
        if counts[column][1] >= LEAST_PERIODS_A_DAY and not (times.local_s % DAY_S).any():
            example = choice.listed(table.columns[column][:1])
            raise BadFile(f"it has many prices for each date, and {example} is not a time: write times like 14:15")
        raise BadFile(f"it has several prices for each time: add one of {labels} to prices_column")
