"""A file of energy prices that change by the hour or more often, and that may be replaced."""

from __future__ import annotations

from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError

if TYPE_CHECKING:  # A site without a price file loads none of that package.
    from edge_agent.price_files.series import PriceHints, PriceSeries

DAY_S = 86_400
OTHER_SCALE = 50
"""A new version whose prices are unusual, and this many times off the last one's, is taken to be in another unit."""

Times = NDArray[np.int64]
Floats = NDArray[np.float64]


class PriceFile:
    """It has no prices until it is read."""

    def __init__(self, path: Path, hints: PriceHints) -> None:
        self.path, self.hints = path, hints
        self.series: PriceSeries | None = None
        self.refusal: str | None = None
        """Why the running agent could not read the latest version. `series` is then of an earlier one."""
        self.readings = 0
        """How often the prices or the refusal have changed."""

    def on_wall_clock(self, zone: tzinfo | None) -> PriceFile:
        """For a load file's times, of a site that is in `zone` if that is known."""
        return PriceFile(self.path, replace(self.hints, site_zone=zone, wall_clock=True))

    def read(self) -> None:
        from edge_agent.price_files.reader import read_prices

        self.accept(read_prices(self.path, self.hints))

    def accept(self, series: PriceSeries) -> None:
        """Prices at an unusual scale are a UserError if the last version of the file contradicts them."""
        if series.origin.doubt and self.series and not self.series.origin.doubt:
            before, now = (float(np.abs(each.per_kwh).mean()) for each in (self.series, series))
            if before and not 1 / OTHER_SCALE < now / before < OTHER_SCALE:
                raise UserError(
                    f"{self.path}: a kWh costs about {now:.3g}, against {before:.3g} in the file's last version, so "
                    "its unit seems to have changed: correct it, or restart the agent if these prices are true"
                )
        self.series, self.refusal = series, None
        self.readings += 1

    def refuse(self, reason: str) -> None:
        self.readings += reason != self.refusal
        self.refusal = reason

    def at(self, starts_s: Times, length_s: int) -> Floats:
        """The mean price of each interval, or NaN where the file has none."""
        return self.series.at(starts_s, length_s) if self.series else np.full(len(starts_s), np.nan)

    def expected(self, starts_s: Times, length_s: int, known_until_s: int) -> Floats:
        """Where no price is known yet, the latest day that has one stands in."""
        end_s = min(known_until_s, int(self.series.ends_s[-1])) if self.series else known_until_s
        days_back = np.maximum(-((end_s - length_s - starts_s) // DAY_S), 0)
        found = self.at(starts_s - days_back * DAY_S, length_s)
        if (missing := np.isnan(found)).any():
            found[missing] = self.usual_per_kwh(known_until_s) if missing.all() else found[~missing].mean()
        return found

    def usual_per_kwh(self, until_s: int) -> float:
        """The median of the prices that start before `until_s`, or a usual price in the currency. It is above zero."""
        from edge_agent.price_files.units import TYPICAL_EUR_PER_KWH, units_per_euro

        known = self.series.per_kwh[self.series.starts_s < until_s] if self.series else np.zeros(0)
        if (known > 0).any():
            return float(np.median(known[known > 0]))
        return TYPICAL_EUR_PER_KWH * units_per_euro(self.hints.currency, self.hints.tariff_per_kwh)[0]
