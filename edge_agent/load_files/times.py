"""Dates and times as people write them. A whole column settles whether the day or the month is first."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.words import plain

DAY_S = 86_400
STEPS_A_DAY = (24, 48, 96, 144, 288, 1440)
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_EXCEL_DAYS_TO_1970 = 25_569
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic"),
)
_NAME = r"[^\W\d_]{3,10}\.?"
_DATE = re.compile(
    rf"(?:{_NAME},? (?=\d\d?[-/. ]+[^\W_]+[-/. ]+\d|\d{{4}}|{_NAME} \d))?"  # A weekday.
    rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.]) ?\d\d?\3 ?(?:\d{{4}}|\d\d)|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d{{4}}[年년] ?\d\d?[月월] ?\d\d?[日일]|\d{{4}}\. \d\d?\. \d\d?"
    rf"|\d\d?\.?[-/ ]{_NAME}[-/ ](?:\d{{4}}|\d\d)|{_NAME} \d\d?,? \d{{4}})(.*)"
)
_CLOCK = r"(\d\d?)(?:[:h.](\d\d)(?:[:.](\d\d)(?:[.,](\d+))?)?|(?= ?[AP]\.?M))(?: ?([AP])\.?M\.?)?"
_ZONE = r" ?(Z|UTC|GMT|(?:UTC|GMT|[A-Z]{1,3}[SDE]T)?[-+]\d\d(?::?\d\d)?|[A-Z]{1,3}[SDE]T|Uhr|[AB])?"
_TIME = re.compile(_CLOCK + _ZONE, re.I)
_RANGE = re.compile(rf"{_CLOCK} ?(?:[-~\u2013\u301c\uff5e]|to|bis|a) ?(?:\S{{6,10}} )?{_CLOCK}{_ZONE}", re.I)


class Clock(NamedTuple):
    seconds: int
    offset_s: int | None = None
    is_range: bool = False


class Stamps(NamedTuple):
    """Wall-clock times, counted as if they were UTC, with their offsets if all have one."""

    local_s: NDArray[np.int64]
    offset_s: NDArray[np.int64] | None
    is_range: bool
    has_24: bool


def split_date(cell: str) -> tuple[str, str] | None:
    """A cell's date, and whatever time follows it."""
    if len(cell) > 70 or not (match := _DATE.fullmatch(cell)):
        return None
    rest = match[4].lstrip("T ,_.")
    if match[1].isdecimal() and match[4][:1] in (".", ","):
        return None  # A long number with decimals.
    if rest.isdigit() and len(rest) in (4, 6):
        rest = ":".join(re.findall("..", rest))
    elif re.fullmatch(r"\d\d" if match[1].isdecimal() else r"[ T]\d\d?", match[4]):  # An hour alone.
        rest += ":00"
    return (match[1], rest) if not rest or parse_clock(rest, after_date=True) else None


@lru_cache(maxsize=200_000)
def parse_clock(text: str, after_date: bool = False) -> Clock | None:
    """A time of day, or the start of a range. Alone in a cell it needs a colon, or it could be a number."""
    if not after_date and not re.search(r":|\dh\d|[AP]M", text[:40], re.I):
        return None
    # 00:00:00-05:00 has an offset, and 00:00-00:15 is a range.
    has_offset = after_date and re.fullmatch(r"\d\d:\d\d:\d\d[.\d]*-\d\d:\d\d|.*\d-(0[1-9]|1[0-2]):[03]0", text)
    match = (_TIME.fullmatch(text) if has_offset else None) or _RANGE.fullmatch(text) or _TIME.fullmatch(text)
    if not match:
        return None
    hour, minute, second = (int(match[group] or 0) for group in (1, 2, 3))
    if half := match[5] or (match[10] if match.re is _RANGE and hour % 12 < int(match[6]) % 12 + 1 else None):
        hour = hour % 12 + 12 * (half.upper() == "P") if hour <= 12 else hour
    seconds = hour * 3600 + minute * 60 + second + round(float(f"0.{match[4] or 0}"))
    if minute > 59 or second > 59 or seconds > DAY_S:
        return None
    return Clock(seconds, _offset_s(match[match.re.groups]), match.re is _RANGE)


def parse_stamps(dates: Sequence[str], clocks: Sequence[str] | None, lines: Sequence[int], hints: Hints) -> Stamps:
    """`clocks` is the time column, if the times are not in `dates`."""
    split = {cell: split_date(cell) or (cell, "") for cell in dict.fromkeys(dates)}
    day_texts = [split[cell][0] for cell in dates]
    days_s = parse_days_s(day_texts, lines, hints)
    clock_texts = clocks or [split[cell][1] or "00:00" for cell in dates]
    known = {text: parse_clock(text, after_date=not clocks) for text in dict.fromkeys(clock_texts)}
    if bad := [text for text, clock in known.items() if clock is None]:
        raise BadFile(f"{bad[0][:40]!r} is not a time: write it like 14:15", lines[list(clock_texts).index(bad[0])])
    parsed = {text: clock for text, clock in known.items() if clock}
    local_s = days_s + np.array([parsed[text].seconds for text in clock_texts])
    # Some exports stamp a day's last step 00:00 of that same day.
    is_days_last = np.append(days_s[2:] > days_s[1:-1], True)[: len(days_s) - 1] & (days_s[1:] == days_s[:-1])
    local_s[1:][is_days_last & (local_s[1:] == days_s[1:]) & (local_s[:-1] % DAY_S >= DAY_S - 3600)] += DAY_S
    offsets_s = None
    if all(clock.offset_s is not None for clock in parsed.values()):
        offsets_s = np.array([parsed[text].offset_s for text in clock_texts])
    each = parsed.values()
    return Stamps(local_s, offsets_s, any(c.is_range for c in each), any(c.seconds == DAY_S for c in each))


def parse_serials(values: NDArray[np.float64]) -> Stamps:
    """Days as a spreadsheet counts them, or seconds or milliseconds since 1970."""
    if np.nanmax(values) < 1e5:
        return Stamps(np.round((values - _EXCEL_DAYS_TO_1970) * DAY_S).astype(np.int64), None, False, False)
    seconds = np.round(values / (1000 if np.nanmax(values) > 1e11 else 1)).astype(np.int64)
    return Stamps(seconds, np.zeros_like(seconds), False, False)


def is_serial(cell: str) -> bool:
    """2025061314 is a date and an hour."""
    return re.fullmatch(r"[3-6]\d{4}([.,]\d+)?|1\d{9}|[12]\d{12}|2(?!0[0-4]\d[01]\d[0-3])\d{9}", cell) is not None


def parse_days_s(texts: Sequence[str], lines: Sequence[int], hints: Hints) -> NDArray[np.int64]:
    """The midnight of each date. Read in the wrong order, days that follow each other fall a month or a year apart."""
    distinct = list(dict.fromkeys(texts))
    orders = [hints.dates] if hints.dates else ["day-first"] if "." in distinct[0] else ["day-first", "month-first"]
    tried = {order: [_day(text, order) for text in distinct] for order in orders}
    year_first = [_day(text, "year-first") for text in distinct]
    if not hints.dates and all(year_first) and 0 < np.ptp(year_first) < 10 * len(distinct):
        tried["year-first"] = year_first
    valid = {order: days for order, days in tried.items() if all(days)}
    if not valid:
        bad = distinct[max(days.index(0) for days in tried.values())]
        raise BadFile(f"{bad[:40]!r} is not a date: write it like 2024-03-01 14:15", lines[list(texts).index(bad)])
    closest = min(valid.values(), key=np.ptp)
    are_consecutive = 1 <= np.ptp(closest) == len(set(closest)) - 1
    if not are_consecutive and any(days != closest for days in valid.values()):
        choices = " or ".join(valid)
        raise BadFile(f"{distinct[0]!r} could be {choices.replace('-', ' ')}: give --dates {choices}", lines[0])
    by_text = dict(zip(distinct, closest, strict=True))
    return np.fromiter(map(by_text.__getitem__, texts), np.int64, len(texts)) * DAY_S


def _day(text: str, order: str) -> int:
    """Days since 1970, or 0 if the text is not a date in that order."""
    if not split_date(text):
        return 0
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    if name := re.search(r"[a-z]+", plain(text)):
        month = next((n for n, names in enumerate(_MONTHS, 1) if re.match(names, name[0])), 0)
        day, year = numbers[1::-1] if order == "year-first" and numbers[1] < 100 else numbers[:2]
    elif len(numbers) == 1:
        year, month, day = numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100
    elif numbers[0] > 999 or order == "year-first":
        year, month, day = numbers[:3]
    else:
        day, month, year = numbers[:3] if order == "day-first" else (numbers[1], numbers[0], numbers[2])
    year += 2000 * (year < 100)
    try:
        return date(year, month, day).toordinal() - _EPOCH_DAY if 1971 <= year <= 2200 else 0
    except ValueError:
        return 0


def _offset_s(zone: str | None) -> int | None:
    if match := re.search(r"([-+])(\d\d):?(\d\d)?", zone or ""):
        return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)
    return 0 if (zone or "").upper() in ("Z", "UTC") else None
