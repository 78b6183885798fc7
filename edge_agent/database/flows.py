"""Recorded intervals as power through the meter: as it was with the storage, and as it would have been without."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.accounts.interval import Interval
from edge_agent.tariff.tariff import Floats, Tariff, Times


class Flow(NamedTuple):
    """Through the meter, in ascending intervals. Export is negative."""

    starts_s: Times
    kw: Floats
    kvar: Floats

    def between(self, from_s: float, to_s: float) -> Flow:
        inside = (from_s <= self.starts_s) & (self.starts_s < to_s)
        return Flow(self.starts_s[inside], self.kw[inside], self.kvar[inside])


def flow_of(tariff: Tariff, rows: Sequence[Interval]) -> Flow:
    """An interval that imported counts by its import, since that is billed, as in a load file.

    Where no reactive power was read, it is the load's at the stated power factor, or else nothing.
    """
    charge, hours = tariff.reactive_charge, tariff.hours.interval_h
    share = (charge and charge.measure.quantity.reactive_share) or 0.0
    kvarh = [share * row.demand_kwh if row.reactive_kvarh is None else row.reactive_kvarh for row in rows]
    return Flow(
        np.array([row.start_s for row in rows], dtype=np.int64),
        np.array([row.grid_kwh or -row.export_kwh for row in rows]) / hours,
        np.array(kvarh) / hours,
    )


def flow_without_storage(tariff: Tariff, rows: Sequence[Interval]) -> Flow:
    metered, hours = flow_of(tariff, rows), tariff.hours.interval_h
    return Flow(
        metered.starts_s,
        np.array([row.load_kwh for row in rows]) / hours,
        metered.kvar + np.array([row.supplied_kvarh for row in rows]) / hours,
    )


def as_imagined(real: Interval, imagined: Interval | None) -> Interval:
    """Return the interval as shadow mode imagined it. Across a gap, only the real counter may have been filled in."""
    if imagined and (imagined.quality != "partial" or real.quality == "partial"):
        return imagined
    given = imagined or replace(real, storage_kwh=0.0, discharged_kwh=0.0)
    return replace(
        real,
        grid_kwh=max(real.demand_kwh - given.storage_kwh, 0.0),
        storage_kwh=given.storage_kwh,
        discharged_kwh=given.discharged_kwh,
    )
