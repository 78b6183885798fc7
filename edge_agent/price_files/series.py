"""What goes into the price reader, and what comes out. The daemon imports this, and none of the parsers."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.int64]
Floats = NDArray[np.float64]

HOUR_S = 3600


@dataclass(frozen=True)
class PriceHints:
    """What the site and its tariff say about a price file. docs/price-files.md describes the first six as keys."""

    columns: tuple[str, ...] = ()
    unit: str | None = None
    file_zone: tzinfo | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    stamps: Literal["start", "end"] | None = None
    site_zone: tzinfo | None = None
    wall_clock: bool = False
    """Whether the series is wanted on the site's wall clock, counted as if that were UTC, as a load file is."""
    currency: str = ""
    tariff_per_kwh: float = 0.0
    """About what a kWh would cost, to judge by the tariff's other prices. It is zero if there are none."""


class Fault(NamedTuple):
    """A stretch of time whose prices are missing or cannot be true. The message gives its date and the fix."""

    start_s: int
    end_s: int
    message: str


class Origin(NamedTuple):
    """What was understood of the source, in words."""

    market: str
    name: str
    unit: str
    currency: str
    clock: str
    stamps: str
    ignored: tuple[str, ...]
    notes: tuple[str, ...]
    assumed_site_zone: str | None
    """The zone that the source states, where the site's own zone is not known."""
    doubt: str | None = None
    """The one of `notes` that says that the whole source is at an unusual scale."""
    is_unusually_low: bool = False


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """Prices in order of time, in whole units of the currency. No two overlap, and none lies inside a fault."""

    starts_s: Times
    ends_s: Times
    per_kwh: Floats
    offsets_s: Times
    """Added to a start, it gives the local time that users are shown."""
    origin: Origin
    faults: tuple[Fault, ...] = ()

    def at(self, starts_s: Times, length_s: int) -> Floats:
        """The mean price of each interval, weighted by time. It is NaN where any part of the interval has no price."""
        ends_s = starts_s + length_s
        first = np.searchsorted(self.ends_s, starts_s, side="right")
        counts = np.searchsorted(self.starts_s, ends_s) - first
        means, covered_s = np.zeros(len(starts_s)), np.zeros(len(starts_s), np.int64)
        for step in range(counts.max(initial=0)):
            inside = step < counts
            rows = first[inside] + step
            shared_s = np.minimum(self.ends_s[rows], ends_s[inside]) - np.maximum(self.starts_s[rows], starts_s[inside])
            means[inside] += self.per_kwh[rows] * (shared_s / length_s)
            covered_s[inside] += shared_s
        return np.where(covered_s == length_s, means, np.nan)

    def fault_between(self, from_s: int, to_s: int) -> Fault | None:
        return next((fault for fault in self.faults if fault.start_s < to_s and fault.end_s > from_s), None)


def clock_text(local_s: int | np.int64) -> str:
    return f"{datetime.fromtimestamp(int(local_s), UTC):%Y-%m-%d %H:%M}"
