"""Recorded load on a regular step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, tzinfo
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints
from edge_agent.tariff.charge import DemandCharge, Slot
from edge_agent.tariff.tariff import Tariff
from sim_devices.load import DAY_S, Load


@dataclass(frozen=True)
class Trace:
    """Mean power in each step, NaN where it is missing.

    A trace has no time zone: its times are the site's wall clock, counted as if that were UTC.
    """

    start_s: int
    step_s: int
    kw: NDArray[np.float64]
    notes: tuple[str, ...] = ()
    kvar: NDArray[np.float64] | None = None
    """Mean reactive power in the same steps, positive when lagging, if the file has it."""

    @classmethod
    def read(cls, path: Path, hints: Hints | None = None, site_zone: tzinfo | None = None) -> Trace:
        """Import where there is any, since that is billed. An hour that repeats keeps its higher values.

        With `site_zone`, the times end up on that clock, from the zone in `hints` if that is another.
        """
        from edge_agent.load_files.clock_changes import on_another_clock
        from edge_agent.load_files.reader import read_readings

        hints = hints or Hints()
        readings = read_readings(path, replace(hints, zone=hints.zone or site_zone))
        local_s, notes = readings.local_s, list(readings.log.notes)
        if site_zone and hints.zone and str(hints.zone) != str(site_zone):
            local_s = on_another_clock(local_s, hints.zone, site_zone)
            if (local_s % readings.step_s).any():
                fix = "download finer readings, or check --timezone"
                raise UserError(f"{path}: its steps in {hints.zone} do not fit the hours of {site_zone}: {fix}")
            notes.append(f"Its times are read in {hints.zone}, and moved to the site's clock, {site_zone}.")
        start_s, net_kw = int(local_s.min()), readings.net_kw
        steps = (local_s - start_s) // readings.step_s
        kw, kvar = np.full(steps.max() + 1, np.nan), None
        np.fmax.at(kw, steps, net_kw)
        if readings.kvar is not None:
            kvar, is_kept = np.full(len(kw), np.nan), net_kw == kw[steps]
            kvar[steps[is_kept]] = readings.kvar[is_kept]
        if missing := sum(count for _, count in readings.gaps):
            notes.append(f"{missing:,} of {len(kw):,} steps have no value; intervals with a gap are left out.")
        return cls(start_s, readings.step_s, kw, tuple(notes), kvar)

    def with_reactive(self, tariff: Tariff) -> Trace:
        """Where the tariff bills reactive power, a step without it takes the stated power factor, or is a gap."""
        if (charge := tariff.reactive_charge) is None:
            return self
        kvar = np.full(len(self.kw), np.nan) if self.kvar is None else self.kvar
        is_missing = np.isnan(kvar) & ~np.isnan(self.kw)
        if not is_missing.any():
            return replace(self, kvar=kvar)
        lacking = f"{is_missing.sum():,} steps have no reactive power"
        if (share := charge.measure.quantity.reactive_share) is not None:
            notes = (*self.notes, f"{lacking}, so the stated power factor stands in.")
            return replace(self, kvar=np.where(is_missing, share * self.kw.clip(min=0), kvar), notes=notes)
        if np.isnan(kvar).all():
            raise UserError(
                f"the charge {charge.name} needs reactive power, and the load file has none: give one with a kvar "
                "column, or state the load's power_factor under [tariff]. edge-agent tariff prints the tables to edit"
            )
        return replace(
            self, kw=np.where(is_missing, np.nan, self.kw), notes=(*self.notes, f"{lacking}, and are left out.")
        )

    def reactive_by_start(self, charge: DemandCharge) -> dict[int, float]:
        """The mean kvar of each interval that has it throughout."""
        if self.kvar is None:
            return {}
        return {slot.start_s: kvar for slot, kvar in replace(self, kw=self.kvar).intervals(charge)}

    def between(self, start_s: int, end_s: int) -> NDArray[np.float64]:
        """The steps from `start_s` up to `end_s`, with NaN for any outside the trace."""
        return self._cut(self.kw, start_s, end_s)

    def part(self, start_s: int, end_s: int) -> Trace:
        kvar = None if self.kvar is None else self._cut(self.kvar, start_s, end_s)
        return Trace(start_s, self.step_s, self.between(start_s, end_s), kvar=kvar)

    def _cut(self, values: NDArray[np.float64], start_s: int, end_s: int) -> NDArray[np.float64]:
        index = np.arange((start_s - self.start_s) // self.step_s, (end_s - self.start_s) // self.step_s)
        inside = (index >= 0) & (index < len(values))
        return np.where(inside, values[index.clip(0, len(values) - 1)], np.nan)

    @staticmethod
    def midnight_s(day: date) -> int:
        return int(datetime.combine(day, time(), UTC).timestamp())

    @staticmethod
    def stamp(time_s: int) -> str:
        """As a load file writes it."""
        return datetime.fromtimestamp(int(time_s), UTC).strftime("%Y-%m-%dT%H:%M:%S")

    def require_day(self, day: date) -> None:
        end_s = self.start_s + self.step_s * (len(self.kw) - 1)
        first, last = (datetime.fromtimestamp(time_s, UTC).date() for time_s in (self.start_s, end_s))
        if not first <= day <= last:
            raise UserError(f"--day: {day} is not in the file: choose a day from {first} to {last}")

    def whole_day(self, day: date) -> Load:
        """Counted from its midnight."""
        self.require_day(day)
        day_kw = self.between(self.midnight_s(day), self.midnight_s(day) + DAY_S)
        if np.isnan(day_kw).any():
            raise UserError(f"the file has gaps on {day}: choose a day that is whole")
        kvar = self.part(self.midnight_s(day), self.midnight_s(day) + DAY_S).kvar
        return Load(0, self.step_s, day_kw.tolist(), () if kvar is None or np.isnan(kvar).any() else kvar.tolist())

    def default_interval_minutes(self) -> int:
        """Fifteen, unless the steps do not add up to that."""
        return next((minutes for minutes in (15, 30) if minutes * 60 % self.step_s == 0), 60)

    def intervals(self, charge: DemandCharge) -> list[tuple[Slot, float]]:
        """Each billing interval that has all its steps, with its mean power."""
        if charge.interval_s % self.step_s:
            fix = (
                f"download readings in steps that divide {charge.interval_minutes} minutes, or set interval_minutes "
                f"or --interval-minutes to {self.default_interval_minutes()} for an estimate, which is usually too low"
            )
            if charge.measure.averaging.every < charge.measure.averaging.steps:
                fix = "download finer readings, or remove step_minutes, which gives a lower bound on the bill"
            raise UserError(
                f"the file's {self.step_s / 60:g}-minute steps do not add up to intervals of "
                f"{charge.interval_minutes}: {fix}"
            )
        first_s = charge.slot_at(self.start_s).start_s
        end_s = charge.slot_at(self.start_s + self.step_s * len(self.kw) - 1).end_s
        means = self.between(first_s, end_s).reshape(-1, charge.interval_s // self.step_s).mean(axis=1)
        whole = np.flatnonzero(~np.isnan(means)).tolist()
        return [(charge.slot_at(first_s + index * charge.interval_s), float(means[index])) for index in whole]
