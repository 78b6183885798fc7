"""Energy prices that change by the hour, from a CSV file of `timestamp,price_per_kwh` that may be replaced."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError
from edge_agent.tariff.window import SUNDAY
from edge_agent.text_file import read_text

MAX_MIB = 8
HOUR_S, DAY_S = 3600, 86_400
_FORMAT = "write rows like 2025-07-14T13:00:00+02:00,0.085 under the heading timestamp,price_per_kwh"

Times = NDArray[np.int64]
Floats = NDArray[np.float64]


class _Prices(NamedTuple):
    starts_s: Times
    ends_s: Times
    per_kwh: Floats
    step_s: int


class PriceFile:
    """A stamp without an offset is in `zone`. A load file's times are wall-clock times, which `wall_clock` matches."""

    def __init__(self, path: Path, zone: tzinfo | None, wall_clock: bool = False) -> None:
        self.path, self.zone = path, zone
        self.is_in_utc = False
        self.readings = 0
        """How often it has been read."""
        self._wall_clock = wall_clock
        self._prices: _Prices | None = None

    def read(self) -> None:
        """On a UserError, the prices that were read before stay in force."""
        by_start: dict[int, float] = {}
        by_stamp: dict[datetime, float] = {}
        for number, moment, price in _rows(self.path):
            may_be_autumns_repeat = moment.tzinfo is None and moment.weekday() == SUNDAY and moment.hour <= 3
            if by_stamp.setdefault(moment, price) != price and not may_be_autumns_repeat:
                raise UserError(f"{self.path}, line {number}: {moment.isoformat()} has two prices: keep one")
            by_start.setdefault(self._start_s(moment), price)
        self.is_in_utc = all(moment.utcoffset() == timedelta(0) for moment in by_stamp)
        if len(by_start) < 2:
            raise UserError(f"{self.path} has fewer than two prices: {_FORMAT}")
        starts_s = np.array(sorted(by_start), dtype=np.int64)
        gaps_s = np.append(np.diff(starts_s), starts_s[-1] - starts_s[-2])
        step_s = int(min(np.median(gaps_s), DAY_S))
        # A price lasts until the next, unless more is missing than the hour that spring skips.
        lengths_s = np.where(gaps_s <= step_s + HOUR_S, gaps_s, step_s)
        per_kwh = np.array([by_start[start_s] for start_s in starts_s.tolist()])
        self._prices = _Prices(starts_s, starts_s + lengths_s, per_kwh, step_s)
        self.readings += 1

    def at(self, starts_s: Times, length_s: int) -> Floats:
        """The mean price of each interval, or NaN where the file has none."""
        if (prices := self._prices) is None:
            return np.full(len(starts_s), np.nan)
        times_s = starts_s[:, None] + np.arange(0, length_s, prices.step_s)
        rows = np.searchsorted(prices.starts_s, times_s, side="right") - 1
        means: Floats = np.where((rows >= 0) & (times_s < prices.ends_s[rows]), prices.per_kwh[rows], np.nan).mean(1)
        return means

    def expected(self, starts_s: Times, length_s: int, known_until_s: int) -> Floats:
        """Where no price is known, the latest day that has one stands in. With none, it is zero."""
        if (prices := self._prices) is None:
            return np.zeros(len(starts_s))
        end_s = min(known_until_s, int(prices.ends_s[-1]))
        days_back = np.maximum(-((end_s - length_s - starts_s) // DAY_S), 0)
        found = self.at(starts_s - days_back * DAY_S, length_s)
        missing = np.isnan(found)
        found[missing] = 0.0 if missing.all() else found[~missing].mean()
        return found

    def _start_s(self, moment: datetime) -> int:
        if not self._wall_clock:
            return int(moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp())
        local = moment.astimezone(self.zone) if moment.tzinfo and self.zone else moment
        return int(local.replace(tzinfo=UTC).timestamp())


def _rows(path: Path) -> Iterator[tuple[int, datetime, float]]:
    """With their line numbers. The heading must name the unit, since prices are as often given for a MWh."""
    heading = None
    for number, line in enumerate(read_text(path, MAX_MIB).split("\n"), 1):
        if heading is None:
            heading = _heading(line)
        elif line.strip(' ,;"\t'):
            delimiter, stamp_at, price_at, width = heading
            try:
                cells = _cells(line, delimiter)
                moment, price = datetime.fromisoformat(cells[stamp_at]), float(cells[price_at].replace(",", "."))
                if any(cells[width:]) or not math.isfinite(price) or not 1970 < moment.year < 2200:
                    raise ValueError(line)
            except (ValueError, IndexError) as error:
                raise UserError(f"{path}, line {number}: {line[:60]!r} cannot be read: {_FORMAT}") from error
            yield number, moment, price
    if heading is None:
        raise UserError(f"{path} has no heading with timestamp and price_per_kwh: {_FORMAT}")


def _heading(line: str) -> tuple[str, int, int, int] | None:
    """Its delimiter, the places of the two columns, and how many it has."""
    for delimiter in ",;\t":
        with suppress(ValueError):
            names = [cell.lower().replace(" ", "_") for cell in _cells(line, delimiter)]
            return delimiter, names.index("timestamp"), names.index("price_per_kwh"), len(names)
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
    except csv.Error as error:
        raise ValueError(line) from error
