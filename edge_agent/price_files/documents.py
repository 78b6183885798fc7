"""Turns XML and JSON into a heading and rows, so that they are read as any table is."""

from __future__ import annotations

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from edge_agent.input_limits import MAX_DEPTH, parse_json
from edge_agent.load_files.hints import BadFile, NoReadings
from edge_agent.load_files.series import printable
from edge_agent.load_files.tables.table import Row
from edge_agent.load_files.times import is_serial, split_date

MAX_RECORDS = 300_000
MAX_FIELDS = 200
MAX_CELLS = 4_000_000

Record = dict[str, str]
_CONTEXT = re.compile("unit|currency|area|zone|region|market", re.I)
"""The keys of a JSON object that say something of each record inside it."""


def _require_few(records: int, fields: int) -> None:
    if records > MAX_RECORDS or fields > MAX_FIELDS or records * fields > MAX_CELLS:
        raise BadFile(
            f"it is past the limit of {MAX_RECORDS:,} prices, {MAX_FIELDS} fields or {MAX_CELLS:,} cells: split it"
        )


def _rows(records: Iterator[Record]) -> Iterator[Row]:
    """They have no line numbers."""
    kept: list[Record] = []
    headings: Record = {}
    for record in records:
        kept.append(record)
        headings |= record
        _require_few(len(kept), len(headings))
    yield 0, list(headings)
    yield from ((0, [record.get(heading, "") for heading in headings]) for record in kept)


def xml_rows(text: str) -> Iterator[Row]:
    return _rows(_xml_records(text))


def _xml_records(text: str) -> Iterator[Record]:
    depth, has_prices, reason = 0, False, ""
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            element.tag = element.tag.rpartition("}")[2]
            if element.tag.lower() in ("html", "table", "workbook"):
                raise BadFile("it is a page or a workbook in XML: open it in a spreadsheet, and save it as xlsx or CSV")
            if depth > MAX_DEPTH:
                raise BadFile(f"it nests past the limit of {MAX_DEPTH} levels: check that it is the right file")
            if event == "end" and element.tag in ("text", "ERR_DESC"):
                reason = f", and says {printable(element.text or '')!r}"
            if event == "end" and element.tag in ("TimeSeries", "REPORT_DATA"):
                has_prices = True
                yield from _entsoe_records(element) if element.tag == "TimeSeries" else [_fields(element)]
                element.clear()
    except (ParseError, DefusedXmlException) as error:
        raise BadFile(f"it is not valid XML ({str(error)[:80]}): download it again") from error
    if not has_prices:
        raise NoReadings(f"it has no prices of ENTSO-E or CAISO{reason}: download it again")


def _fields(element: Element) -> Record:
    return {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in element}


def _entsoe_records(series: Element) -> Iterator[Record]:
    """Under curve type A03, a position that is left out repeats the price before it, up to the period's end."""
    about = _fields(series)
    labels = {
        "Area": about.get("in_Domain.mRID", ""),
        "Sequence": about.get("classificationSequence_AttributeInstanceComponent.position", ""),
        "Contract type": about.get("contract_MarketAgreement.type", ""),
        "Unit": f"{about.get('currency_Unit.name', '')}/{about.get('price_Measure_Unit.name', '')}",
    }
    for period in series.iter("Period"):
        resolution = period.findtext("resolution", "").strip()
        first = period.findtext("timeInterval/start", "").strip()
        try:
            start, end = map(datetime.fromisoformat, (first, period.findtext("timeInterval/end", "").strip()))
            step = timedelta(minutes={"PT1H": 60, "P1D": 1440}.get(resolution) or int(resolution[2:].removesuffix("M")))
            prices = {int(each["position"]): each["price.amount"] for each in map(_fields, period.iter("Point"))}
            count = (end - start) // step
        except (ValueError, TypeError, LookupError, ArithmeticError) as error:
            raise BadFile(f"its period from {first[:20]!r} is not one of prices: download day-ahead prices") from error
        if not all(1 <= position <= count for position in prices):
            raise BadFile(f"its period from {first} has prices outside that period: download it again")
        _require_few(count, 0)
        price = ""
        for position in range(1, count + 1):
            price = prices.get(position, price if about.get("curveType") == "A03" else "")
            times = {"MTU start": start + (position - 1) * step, "MTU end": start + position * step}
            stamps = {heading: moment.isoformat() for heading, moment in times.items()}
            yield {**stamps, "Price": price, **labels, "Resolution": resolution}


def json_rows(text: str) -> Iterator[Row]:
    """The prices are the longest run of dated records that are not averages over blocks."""
    try:
        document = parse_json(text)
    except ValueError as error:
        raise BadFile(f"it is not valid JSON ({str(error)[:100]}): download it again") from error
    by_key: dict[str, list[Record]] = defaultdict(list)
    for count, (key, record) in enumerate(_json_records(document, "", {})):
        _require_few(count, len(record))
        if not re.search("block|average", key, re.I) and any(_is_time(cell) for cell in record.values()):
            # Home Assistant keeps today's prices apart from tomorrow's.
            by_key[key.replace("tomorrow", "today")].append(record)
    longest: list[Record] = max(by_key.values(), key=len, default=[])
    # A number counts as a time only under a heading that says so.
    headings = (
        {name: f"{name} time" for name, cell in longest[0].items() if cell.isdecimal() and _is_time(cell)}
        if longest
        else {}
    )
    return _rows({headings.get(name, name): cell for name, cell in record.items()} for record in longest)


def _is_time(cell: str) -> bool:
    return bool(split_date(cell)) or (len(cell) >= 10 and is_serial(cell))


def _json_records(value: Any, key: str, context: Record) -> Iterator[tuple[str, Record]]:
    """Each comes with the key of the list that holds it."""
    if isinstance(value, list):
        for each in value:
            if isinstance(each, list) and len(each) == 2 and all(map(_is_plain, each)):
                yield key, {"timestamp": _cell(each[0]), "price": _cell(each[1]), **context}
                continue
            if isinstance(each, dict):
                yield key, context | _flat(each)
            yield from _json_records(each, key, context)
    elif isinstance(value, dict):
        context = context | {
            name: each
            for name, each in value.items()
            if isinstance(each, str) and _CONTEXT.search(name) and not _is_time(each)
        }
        _require_few(0, len(context))
        lists = {name: each for name, each in value.items() if isinstance(each, list) and all(map(_is_plain, each))}
        longest = max(map(len, lists.values()), default=0)
        parallel = {name: each for name, each in lists.items() if len(each) == longest}
        for cells in zip(*parallel.values(), strict=True) if len(parallel) > 1 else ():
            yield key, context | dict(zip(parallel, map(_cell, cells), strict=True))
        for name, each in value.items():
            if not _named_values(each):
                yield from _json_records(each, name, context)


def _flat(record: dict[str, Any]) -> Record:
    """An inner object, such as Nord Pool's price for each area, gives a column for each of its keys."""
    cells = {name: _cell(each) for name, each in record.items() if _is_plain(each)}
    for outer, inner in record.items():
        if isinstance(inner, dict):
            cells |= {f"{name} ({outer})": _cell(each) for name, each in inner.items() if _is_plain(each)}
        cells |= {f"{name} price": cell for name, cell in _named_values(inner).items()}
    return cells


def _named_values(value: object) -> Record:
    """Nord Pool's older pages give each time a list of areas, each with a Name and a Value."""
    pairs = [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []
    if not all({"Name", "Value"} <= each.keys() and not _is_time(_cell(each["Name"])) for each in pairs):
        return {}
    return {_cell(each["Name"]): _cell(each["Value"]) for each in pairs}


def _is_plain(value: object) -> bool:
    return not isinstance(value, dict | list)


def _cell(value: object) -> str:
    return "" if value is None else str(value).strip()
