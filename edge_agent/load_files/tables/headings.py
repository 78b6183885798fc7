"""What stands above a table: its headings, captions over them, and a title that may speak for all its columns."""

from __future__ import annotations

import re
from itertools import pairwise

from edge_agent.load_files import words
from edge_agent.load_files.meaning import Meaning, meaning_of
from edge_agent.load_files.tables.table import cell_at

MAX_CAPTION_ROWS = 12
_QUANTITY = re.compile(r"\d ?[km]? ?(w|va)")


def split_headings(above: list[list[str]], date_column: int) -> tuple[list[list[str]], list[str], dict[int, str]]:
    """The title's rows, the headings, and the caption of each column that has one."""
    title = list(above)
    headings = title.pop() if title and (_filled(title[-1]) > 1 or _heads_only_values(title[-1], date_column)) else []
    is_row_of_units = all(words.is_unit(cell) or not cell or cell[0] in "[(" or cell == "-" for cell in headings)
    if headings and is_row_of_units and title and _filled(title[-1]) > 1:
        names = title.pop()
        width = max(len(names), len(headings))
        headings = [f"{cell_at(names, n)} {cell_at(headings, n).strip('-')}".strip() for n in range(width)]
    return title, list(headings), _captions(title[-MAX_CAPTION_ROWS:], headings, date_column)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _heads_only_values(cells: list[str], date_column: int) -> bool:
    return len(cells) > date_column + 1 and not any(cells[: date_column + 1])


def _captions(rows: list[list[str]], headings: list[str], date_column: int) -> dict[int, str]:
    """From rows that say different things of different columns. A merged cell speaks for those to its right."""
    captions: dict[int, str] = {}
    for cells in rows:
        said = {n: cell for n, cell in enumerate(cells) if cell and n > date_column}
        if len(set(said.values())) < 2 or max(said) >= max(len(headings), 1 if headings else len(cells)):
            continue
        meanings = [meaning_of(cell) for cell in said.values() if not _QUANTITY.search(words.plain(cell))]
        telling = sum(bool(each.flow or each.unit or each.phase or each.quantity == "reactive") for each in meanings)
        headings_repeat = len({cell_at(headings, n) for n in said}) == 1
        if 2 * telling <= len(said) and not headings_repeat:
            continue
        caption = ""
        for n in range(min(said), max(len(headings), len(cells))):
            caption = said.get(n, caption)
            captions[n] = f"{captions.get(n, '')} {caption}".strip()
    return captions


def title_meaning(title: list[str]) -> Meaning:
    """The unit and the direction that a title gives, where it gives only one."""
    cells = [words.without("download", cell) for cell in title]
    sentences = [cell for cell in cells if not _QUANTITY.search(cell) and not words.says("currency", cell)]
    # A cell that is only a unit comes before a sentence, which may be about the contracted power.
    units = {words.unit_in(cell) for cell in title if words.is_unit(cell)}
    units = units or {words.unit_in(cell) for cell in sentences} - {None}
    if len(units) > 1:
        units = {unit for unit in units if unit and unit.quantity == "active"}
    unit = units.pop() if len(units) == 1 else None
    flows = {meaning_of(cell).flow for cell in title if words.flow_in(words.without("download", cell))} - {None}
    is_gas = any(words.says("gas_title", cell) for cell in title)
    if is_gas and not any(words.says("electricity", cell) for cell in title):
        return Meaning("other")
    meaning = Meaning(
        unit.quantity if unit else _worded_quantity(cells), flows.pop() if len(flows) == 1 else None, unit
    )
    is_stated = meaning.flow == "export" and any(map(_states_export, pairwise(["", *cells])))
    return meaning.having("titled_export" if is_stated else "hinted_export") if meaning.flow else meaning


def _worded_quantity(cells: list[str]) -> words.Quantity | None:
    if any(words.says("active", cell) for cell in cells):
        return None
    if any(words.says("reactive", cell) for cell in cells):
        return "reactive"
    return "apparent" if any(words.says("apparent", cell) for cell in cells) else None


def _states_export(key_and_cell: tuple[str, str]) -> bool:
    key, cell = key_and_cell
    if words.flow_in(cell) != "export" or words.says("name", key) or words.says("band", f"{key} {cell}"):
        return False
    return words.flow_in(words.without("bare_export", cell)) == "export" or words.says("direction", f"{key} {cell}")
