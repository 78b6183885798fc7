"""A download in several parts: the files of a zip, or the sheets of a workbook, which is a zip too."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.daylight import looks_solar
from edge_agent.load_files.hints import BadFile, Hints, NoReadings, is_among
from edge_agent.load_files.series import ReadLog, Series, joined, printable, require_few
from edge_agent.load_files.tables.table import Row
from edge_agent.load_files.timeline import interleave
from edge_agent.load_files.words import Meaning, meaning_of

ZIP_MARK = b"PK\x03\x04"
MAX_UNPACKED_MIB = 256
MAX_RATIO = 200
"""Load data packs by less than this, and a zip bomb by about 1,000."""
MAX_MEMBERS = 1_000
Part = tuple[str, Callable[[ReadLog], list[Series]]]
"""Its name, and what reads it."""

REVISED_SHARE = 0.1
"""Parts that differ in more of their values than this share are not stretches of one series."""


def open_archive(data: bytes) -> zipfile.ZipFile:
    """The zip module never unpacks more than a member declares, so the declared sizes can be trusted."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise BadFile("it is a damaged zip file or workbook: download it again") from error
    if len(archive.infolist()) > MAX_MEMBERS:
        raise BadFile(f"it holds more than the limit of {MAX_MEMBERS:,} files: unpack it, and give the readings alone")
    size = sum(member.file_size for member in archive.infolist())
    if size > min(MAX_UNPACKED_MIB * 2**20, max(MAX_RATIO * len(data), 2**23)):
        limit = f"{MAX_UNPACKED_MIB} MiB or {MAX_RATIO} times its size"
        raise BadFile(f"it unpacks to {size / 2**20:,.0f} MiB, past the limit of {limit}: save the readings as CSV")
    return archive


def require_small_workbooks(archive: zipfile.ZipFile) -> None:
    """The workbooks in a zip share one limit."""
    inner = (open_archive(data) for _, data in members(archive) if data.startswith(ZIP_MARK))
    if sum(member.file_size for each in inner for member in each.infolist()) > MAX_UNPACKED_MIB * 2**20:
        raise BadFile(f"its workbooks unpack to more than the limit of {MAX_UNPACKED_MIB} MiB: give one of them")


def members(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    for member in archive.infolist():
        if member.is_dir() or "__MACOSX" in member.filename:
            continue
        try:
            data = archive.read(member)
        except Exception as error:  # Each way of packing has an exception of its own.
            raise BadFile(f"it cannot be unpacked ({printable(str(error))}): unpack it yourself") from error
        yield member.filename, data


def sheets(data: bytes) -> Iterator[tuple[str, Callable[[], Iterator[Row]]]]:
    """Each one's title, and a function that gives its rows."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        with _workbook_errors():
            book = load_workbook(io.BytesIO(data), True, data_only=True)
        with closing(book):
            for sheet in book.worksheets:
                yield sheet.title, partial(_rows, sheet)


@contextmanager
def _workbook_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise BadFile(f"it is a damaged workbook ({str(error)[:80]}): save it again as xlsx or CSV") from error


def _rows(sheet: Any) -> Iterator[Row]:
    with _workbook_errors():
        sheet.reset_dimensions()  # Many programs write them wrongly.
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [_text(value) for value in row]
            while cells and not cells[-1]:
                cells.pop()
            yield line, cells


def _text(value: object) -> str:
    if isinstance(value, datetime):
        moment = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        return "24:00" if moment.year == 1900 and moment.time() == time() else moment.isoformat(" ")
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float):
        return f"{value:.12e}" if 1 <= abs(value) < 1000 else repr(value)  # 1.234 must not pass for thousands.
    return "" if value is None else str(value).strip()


def read_parts(parts: Iterable[Part], hints: Hints, log: ReadLog) -> list[Series]:
    """Stretches of one series are joined. Series that cover the same times are named for their parts."""
    by_part: dict[str, list[Series]] = {}
    failure = NoReadings("it is empty: download it again")
    for raw_name, read in parts:
        name = printable(raw_name)
        if is_among([name], hints.ignore):
            log.ignore(name, "as asked")
            continue
        try:
            by_part[name] = by_part.get(name, []) + read(log)
        except NoReadings as error:
            log.ignore(name, "it has no interval readings")
            failure = NoReadings(f"in {name!r}, {error}")
        except BadFile as error:
            leave_out = "\nIf that part is not the site's load, name it with --ignore." * bool(by_part)
            raise BadFile(f"in {name!r}, {error}{leave_out}", error.line) from error
    if not by_part:
        raise failure
    if len(by_part) == 1:
        return next(iter(by_part.values()))
    shared_words = set.intersection(*(set(words.plain(name).split()) for name in by_part))
    alike: dict[tuple[str, Meaning, int], dict[str, Series]] = defaultdict(dict)
    for name, found in by_part.items():
        own_words = " ".join(word for word in words.without("download", name).split() if word not in shared_words)
        for series in found:
            if words.says("not_electricity", own_words) and not words.says("electricity", name):
                log.ignore(name, "not electricity")
            else:
                group = alike[series.name, series.meaning, series.step_s]
                group[name] = replace(series, labels=(*series.labels, name, own_words))
        require_few(len(alike))
    found = []
    for group in alike.values():
        whole = joined(list(group.values()))
        if len(group) == 1 or _are_different_series(whole, list(group.values())):
            found += [_named_for_its_part(series, name, len(group) > 1) for name, series in group.items()]
        else:
            log.note(f"{whole.name!r} is joined from {len(group)} parts.")
            found.append(whole)
    return found


def _are_different_series(whole: Series, parts: list[Series]) -> bool:
    """Whether parts under one heading contradict each other, fill each other's gaps, or switch to solar power."""
    order = np.argsort(whole.elapsed_s, kind="stable")
    conflicts = (np.diff(whole.elapsed_s[order]) == 0) & (np.abs(np.diff(whole.values[order])) > 0)
    times_s = sorted((each.elapsed_s for each in parts if len(each.elapsed_s)), key=np.min)
    if conflicts.sum() > REVISED_SHARE * len(order) or any(interleave(*pair) for pair in pairwise(times_s)):
        return True
    is_directed = whole.meaning.flow not in (None, "import") or "grid" in whole.meaning.traits
    return (
        not is_directed
        and whole.meaning.is_active
        and len({looks_solar(each.values, each.local_s) for each in parts}) > 1
    )


def _named_for_its_part(series: Series, name: str, is_one_of_several: bool) -> Series:
    """A part's name says what its series are only where their own headings do not tell them from another's."""
    meaning, said = series.meaning, meaning_of(series.labels[-1])
    if is_one_of_several and meaning.flow in (None, "import"):
        meaning = replace(meaning, flow=said.flow) if said.flow else replace(meaning, flow=None).having("unclear")
    if said.quantity in ("reactive", "apparent") and (is_one_of_several or not meaning.unit):
        meaning = Meaning(said.quantity, said.flow, said.unit).over(meaning)
    if said.flow in ("export", "generation") and not is_one_of_several:
        meaning = meaning.having("hinted_export")
    return replace(series, name=f"{series.name} in {name}", meaning=meaning, labels=(*series.labels[:-1], series.name))
