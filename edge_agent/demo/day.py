"""Chooses the demo's day, and a window, a store and bounds for it from the days before."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np
from numpy.typing import NDArray

from edge_agent.accounts.ledger import learn_bounds
from edge_agent.accounts.ratings import StorageRating
from edge_agent.errors import UserError
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.window import Span, Window
from sim_devices.load import DAY_S, SYNTHETIC_STEP_S, synthetic_day_kw

WINDOW_HOURS = 6
POWER_SHARE = 0.25
"""The store's power is this share of the highest in-window demand."""
STORE_HOURS = 2
HISTORY_DAYS = 7
"""A day that is not given is chosen after this many."""


@dataclass(frozen=True)
class Given:
    """What the user chose. None leaves it to be picked."""

    day: date | None = None
    window: Window | None = None
    power_kw: float | None = None
    energy_kwh: float | None = None
    bounds_kw: tuple[float, float] | None = None


@dataclass(frozen=True)
class DemoDay:
    trace: Trace
    day: date
    charge: DemandCharge
    store: StorageRating
    bounds_kw: tuple[float, float]
    earlier_days: int


def synthetic_trace() -> Trace:
    """Four generated weeks."""
    start_s = int(datetime(2025, 7, 1, tzinfo=UTC).timestamp())
    return Trace(start_s, SYNTHETIC_STEP_S, np.concatenate([synthetic_day_kw(seed) for seed in range(28)]))


def choose(trace: Trace, given: Given) -> DemoDay:
    minutes = trace.default_interval_minutes()
    day = given.day or _highest_day(trace)
    trace.require_day(day)
    first_s, midnight_s = trace.start_s // DAY_S * DAY_S, trace.midnight_s(day)
    steps_kw = trace.between(first_s, midnight_s)
    earlier_kw = steps_kw.reshape(-1, 1440 // minutes, minutes * 60 // trace.step_s).mean(axis=2)
    earlier_kw = earlier_kw[~np.isnan(earlier_kw).all(axis=1)]

    window = given.window or _busiest_window(earlier_kw, minutes)
    try:
        charge = DemandCharge(window, minutes, "day")
    except ValueError as error:
        raise UserError(f"--window: {error}") from error
    columns = np.arange(window.spans[0].start_minute // minutes, window.spans[0].end_minute // minutes)
    seen_kw = earlier_kw.take(columns, axis=1, mode="wrap")
    seen_kw = seen_kw[~np.isnan(seen_kw)]
    bounds_kw = given.bounds_kw or learn_bounds(seen_kw.tolist())
    if bounds_kw is None:
        raise UserError(
            f"the file has no import before {day} to pick the bounds from: choose a later --day, "
            "or give --window and --bounds-kw"
        )
    highest_kw = float(seen_kw.max(initial=0)) or bounds_kw[1]
    power_kw = given.power_kw or float(f"{POWER_SHARE * highest_kw:.3g}")
    energy_kwh = given.energy_kwh or STORE_HOURS * power_kw
    store = StorageRating(power_kw, energy_kwh, StorageRating.DEFAULT_RESERVE_PCT, StorageRating.DEFAULT_EFFICIENCY)
    if np.isnan(trace.between(*charge.window_on(day))).any():
        raise UserError(f"the file has gaps in {window} on {day}: choose another --day or --window")
    return DemoDay(trace, day, charge, store, bounds_kw, len(earlier_kw))


def _highest_day(trace: Trace) -> date:
    skipped = HISTORY_DAYS * DAY_S // trace.step_s
    later_kw = trace.kw[skipped:]
    step = len(trace.kw) - 1 if np.isnan(later_kw).all() else skipped + int(np.nanargmax(later_kw))
    return datetime.fromtimestamp(trace.start_s + step * trace.step_s, UTC).date()


def _busiest_window(earlier_kw: NDArray[np.float64], minutes: int) -> Window:
    """The hours that hold most of the demand in the top twentieth, the part that sets bills."""
    if not len(earlier_kw):
        raise UserError(
            "the file has no earlier day to pick the window from: choose a later --day, "
            "or give --window and --bounds-kw"
        )
    excess_kw = np.nan_to_num(earlier_kw - np.nanquantile(earlier_kw, 0.95)).clip(min=0).sum(axis=0)
    by_hour = excess_kw.reshape(24, 60 // minutes).sum(axis=1)
    held = np.convolve(by_hour, np.ones(WINDOW_HOURS), mode="valid")
    best = np.flatnonzero(held >= held.max() * (1 - 1e-9))
    start_hour = int(best[len(best) // 2])  # Of windows that tie, the one with the peaks in its middle.
    return Window((Span(start_hour * 60, (start_hour + WINDOW_HOURS) * 60),))
