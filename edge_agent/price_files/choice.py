"""Chooses the price among a table's columns and rows, and finds its unit. Where two could be meant, it asks."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import islice

from edge_agent.load_files.hints import BadFile, NoReadings
from edge_agent.load_files.numbers import MISSING, is_number
from edge_agent.load_files.series import printable
from edge_agent.load_files.tables.table import SAMPLE_ROWS, Table
from edge_agent.price_files.markets import OWN, UNKNOWN, Market, matches
from edge_agent.price_files.series import PriceHints
from edge_agent.price_files.units import PriceUnit, codes_of, folded, unit_in, words_in

MAX_LISTED = 30
NO_PRICE = MISSING | {"n/e", "n.a.", "\u2013", "\u2014"}

_PRICE = re.compile(
    r"pri[cx]e?s? |preis|precio|preco|prezz|prijs|pris(er)? |hinta| cen[ay] |tarif| rates? | spot "
    r"|цена|価格|プライス|电价"
    r"| (lb?mp|rrp|spp|pun|mcp|hoep) | entry per area "
)
_IDENTIFIER = re.compile(r" (id|ptid|nbr|version|sequence|node|pnode|zone|area|region) ")
_ABOUT_UNITS = re.compile(r"( price)? (units?|currency|einheit|wahrung|uom)( of measure(ment)?| name| code)? ")
# Each of these gives way to any other price that stands beside it.
_LESSER = (
    re.compile(r"export|feed in|einspeis| sell|outgoing|teruglever"),
    re.compile(r"congestion| loss|system energy|component| ghg "),
    re.compile(r"intraday"),
)


class NoMatch(NoReadings):
    """This table lacks what `prices_column` names. Another table of the file may have it."""


def _plain(text: str) -> str:
    return f" {' '.join(words_in(text))} "


def names_a_price(text: str) -> bool:
    unit = unit_in(text)
    return bool(_PRICE.search(_plain(text)) or (unit.energy and unit.has_money))


def _is_numeric(cells: Sequence[str]) -> bool:
    some = list(islice((cell for cell in dict.fromkeys(cells) if cell.lower() not in NO_PRICE), SAMPLE_ROWS))
    return bool(some) and 2 * sum(map(is_number, some)) >= len(some)


def label_columns(table: Table) -> list[int]:
    """The columns that may say what a row is for. Names come before numbers."""
    others = [n for n in range(len(table.columns)) if n not in (*table.date_columns, *table.time_columns)]
    names = [n for n in others if not _is_numeric(table.columns[n]) and not unit_in(table.text(n)).energy]
    numbers = [n for n in others if n not in names and _IDENTIFIER.search(_plain(table.headings[n]))]
    return names + [
        n for n in numbers if not names_a_price(table.text(n)) and all(cell.isdecimal() for cell in table.sample(n))
    ]


def _closeness(wanted: str, text: str) -> int:
    """It is 3 for the whole text, 2 for its first words, 1 for its first letters, and otherwise 0."""
    wanted, text = folded(wanted), folded(text)
    text = text if text.startswith(wanted) else text.rpartition("|")[2]  # ENTSO-E writes BZN|FI.
    if not text.startswith(wanted):
        return 0
    return 3 if text == wanted else 1 if text[len(wanted)].isalnum() else 2


def narrowed(table: Table, market: Market, hints: PriceHints) -> tuple[Table, list[int], list[str]]:
    """The rows that hold the price, the columns that the user named, and the labels of the rows that were kept."""
    whole, named, labels, chosen_by = table, list[int](), label_columns(table), set()
    for wanted in hints.columns:
        columns, cells = _closest(table, labels, wanted)
        if columns:
            named = [n for n in columns if n in named] or columns
        elif cells:
            chosen_by.add(column := cells[0][0])
            table = _with_labels(table, column, {cell for n, cell in cells if n == column})
    rules = [
        (n, rule) for n, name in enumerate(table.headings) for heading, rule in market.rows if matches(heading, name)
    ]
    for column, rule in rules:
        distinct = sorted(set(table.columns[column]))
        if usual := {cell for cell in distinct if matches(rule, cell)}:
            table = _with_labels(table, column, usual)
        elif chosen_by.isdisjoint(n for n, _ in rules):
            problem = f"it has only {listed(distinct)} under {table.name(column)!r}, which is not the usual price"
            raise NoReadings(f"{problem}: download it again, or name that in prices_column if it is meant")
    for column in labels if market is not OWN else ():  # OMIE has rows of energy under its rows of prices.
        if priced := {cell for cell in set(table.columns[column]) if unit_in(cell).energy and names_a_price(cell)}:
            table = _with_labels(table, column, priced)
    kept = [table.columns[n][0] for n in labels if len(set(whole.columns[n])) > len(set(table.columns[n])) == 1]
    return table, named, [printable(label) for label in dict.fromkeys(kept) if label]


def _closest(table: Table, labels: list[int], wanted: str) -> tuple[list[int], list[tuple[int, str]]]:
    """The columns of values, and the labels with their columns, that fit `wanted` best."""
    others = [n for n in range(len(table.columns)) if n not in (*table.date_columns, *table.time_columns)]
    by_heading = {n: max(_closeness(wanted, name) for name in table.aliases(n)[:2]) for n in others}
    by_label = {(n, cell): _closeness(wanted, cell) for n in labels for cell in set(table.columns[n])}
    if not (best := max([0, *by_heading.values(), *by_label.values()])):
        present = [table.name(n) for n in others if n not in labels] + [cell for _, cell in sorted(by_label) if cell]
        raise NoMatch(f"no heading or label starts with {wanted!r}: set prices_column to one of {listed(present)}")
    # ENTSO-E names its one area in the heading of an empty column, which chooses nothing.
    columns = [n for n in others if by_heading[n] == best and (n not in labels or _is_unpublished(table, n))]
    return columns, [key for key, closeness in by_label.items() if closeness == best]


def _is_unpublished(table: Table, column: int) -> bool:
    is_empty = all(cell.lower() in NO_PRICE for cell in table.sample(column))
    return is_empty and not table.headings[column].startswith("BZN")


def _with_labels(table: Table, column: int, labels: set[str]) -> Table:
    rows = [row for row, cell in enumerate(table.columns[column]) if cell in labels]
    return table.only(rows) if len(rows) < len(table.lines) else table


def price_column(table: Table, named: list[int], taken: set[int], market: Market, hints: PriceHints) -> int:
    """`taken` are the columns about time."""
    labels = label_columns(table)
    numeric = [n for n, cells in enumerate(table.columns) if n not in (*taken, *labels) and _is_numeric(cells)]
    found = named or [n for n in range(len(table.columns)) if matches(market.price, table.headings[n])]
    found = found or [n for n in numeric if names_a_price(table.text(n))]
    if not found:  # Then only the title, a label or the user can say that these are prices.
        said = [*table.title, *(table.columns[n][0] for n in labels), *(table.headings[n] for n in labels)]
        if hints.unit or market is not UNKNOWN or any(map(names_a_price, said)) or not any(table.headings):
            found = [n for n in numeric if not re.search(" [km]?wh? ", _plain(table.text(n)))]
    if not found:
        raise NoReadings(
            f"no column of {listed(table.name(n) for n in range(len(table.columns)))} holds prices: head one like "
            "price_per_kwh, or set prices_column and prices_unit"
        )
    found = [n for n in found if n in numeric] or found
    if len(found) == 1 and not named and _LESSER[0].search(_plain(table.text(found[0]))):
        raise BadFile(f"{table.name(found[0])!r} is a price for export: if it is meant, name it in prices_column")
    for lesser in _LESSER:
        found = [n for n in found if not lesser.search(_plain(table.text(n)))] or found
    found = [n for n in found if not _differ(unit_in(table.text(n)).currency, hints.currency)] or found
    if len(found) > 1:
        raise BadFile(f"it has several prices: set prices_column to one of {listed(map(table.name, found))}")
    return found[0]


def unit_of(table: Table, column: int, market: Market, hints: PriceHints) -> PriceUnit:
    """`table` has only rows with a price. The user outranks its rows, which outrank its heading and then its title."""
    unit = PriceUnit()
    for label in label_columns(table):
        is_about_units = _ABOUT_UNITS.fullmatch(_plain(table.headings[label]))
        units = {cell: unit_in(cell) for cell in dict.fromkeys(table.columns[label]) if cell}
        units = {cell: each for cell, each in units.items() if is_about_units or (each.energy and each.has_money)}
        if len(set(units.values())) > 1:
            raise BadFile(f"its prices are in several units, {listed(units)}: convert them to one")
        unit = unit.over(next(iter(units.values()), PriceUnit())) if market is not OWN else unit
    titles = {each for each in map(unit_in, table.title) if each.energy and each.has_money}
    unit = unit.over(unit_in(table.text(column))).over(titles.pop() if len(titles) == 1 else PriceUnit())
    unit = unit.over(unit_in(market.unit))
    if hints.unit:
        given = unit_in(hints.unit)
        unit = given._replace(currency=given.currency or unit.currency)
    if unit.hundredth == "rp" and codes_of(hints.currency) == ["IDR"]:  # It is rupiah, and not Swiss Rappen.
        unit = PriceUnit(unit.energy, "IDR")
    if not unit.energy:
        raise BadFile(f"nothing gives the unit of {table.name(column)!r}: set prices_unit, such as EUR/MWh or ct/kWh")
    if _differ(unit.currency, hints.currency):
        raise BadFile(
            f"its prices are in {unit.currency}, and the tariff's currency is {hints.currency}: download them in "
            f"{hints.currency}, or convert them"
        )
    return unit


def _differ(currency: str, other: str) -> bool:
    codes, other_codes = codes_of(currency), codes_of(other)
    return bool(codes and other_codes) and set(codes).isdisjoint(other_codes)


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - MAX_LISTED:,} more" * (len(distinct) > MAX_LISTED)
    return ", ".join(repr(printable(name)) for name in distinct[:MAX_LISTED]) + more
