"""All that a site is billed for: its demand charges, and its energy prices."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, tzinfo
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError
from edge_agent.tariff.calls import CalledEvent
from edge_agent.tariff.charge import ONE_DAY, DemandCharge, Slot
from edge_agent.tariff.energy import EnergyPrice, Terms, Usage
from edge_agent.tariff.price_file import DAY_S, PriceFile
from edge_agent.tariff.window import ALL_DAY, Window

Times = NDArray[np.int64]
Floats = NDArray[np.float64]


PRICES_KNOWN_FROM_HOUR = 13
"""Tomorrow's prices are published by then."""
PRICES_USED_S = (-DAY_S, 2 * DAY_S)
"""From the present, the prices that a plan may rest on. The day before stands in for a day that is not published."""


@dataclass(frozen=True)
class Tariff:
    """The charges share their intervals, zone and calendar. The first of `energy` that holds an interval prices it."""

    charges: tuple[DemandCharge, ...]
    energy: tuple[EnergyPrice, ...] = ()
    currency: str = ""
    terms: Terms = Terms()  # noqa: RUF009
    calls: tuple[CalledEvent, ...] = ()

    @cached_property
    def hours(self) -> DemandCharge:
        """Every billed hour as one window. Its periods are those that a bill is drawn up for."""
        first = self.charges[0]
        if len(self.charges) == 1:
            return first
        return replace(first, window=Window.union(charge.window for charge in self.charges), billing="month")

    @property
    def is_priced(self) -> bool:
        return self.charges[0].price.is_known

    @cached_property
    def unproved(self) -> str | None:
        """Why no bound holds, if a charge is anything but a price on the highest kW."""
        forms = (f"{charge.name} bills {charge.form}" for charge in self.charges if charge.form)
        return next((f"the proof is for the highest kW of fixed intervals, and {form}" for form in forms), None)

    @cached_property
    def reactive_charge(self) -> DemandCharge | None:
        """One that needs the reactive power, if any does."""
        return next((charge for charge in self.charges if charge.measure.quantity.kva_share), None)

    @property
    def prices_energy(self) -> bool:
        """Whether energy has a price beside the demand charges, and so may be worth moving."""
        return self.is_priced and any(price.per_kwh or price.file or price.tiers for price in self.energy)

    @cached_property
    def has_tiers(self) -> bool:
        return any(price.tiers for price in self.energy)

    @cached_property
    def block_charge(self) -> DemandCharge | None:
        """The charge whose billed demand sizes blocks of kWh for each kW, or rebates, if there are any."""
        has_blocks = any(price.tiers and price.tiers.bounds_for_each == "kw" for price in self.energy)
        if not (has_blocks or self.terms.rebates):
            return None
        return next(
            charge for charge in self.charges if charge.window == ALL_DAY and charge.billing == self.hours.billing
        )

    @property
    def price_files(self) -> list[PriceFile]:
        """They are empty until they are read."""
        return [price.file for price in self.energy if price.file]

    @property
    def prices_version(self) -> tuple[int, ...]:
        """It changes whenever a price file is read again."""
        return tuple([price.file.readings for price in self.energy if price.file])

    def on_wall_clock(self, zone: tzinfo | None) -> Tariff:
        """For a load file's times, of a site that is in `zone` if that is known. It reads the price files."""
        energy = (each._replace(file=each.file and each.file.on_wall_clock(zone)) for each in self.energy)
        charges = (replace(charge, zone=UTC) for charge in self.charges)
        tariff = replace(self, charges=tuple(charges), energy=tuple(energy))
        for file in tariff.price_files:
            file.read()
        return tariff

    def lead(self, start_s: int) -> int:
        """Which charge the bound covers: the dearest for a day, of those that apply in this month's billing."""
        if len(self.charges) == 1:
            return 0
        first = self.hours.period_at(start_s).first
        if first not in self._leads:
            self._leads[first] = max(range(len(self.charges)), key=lambda n: self._weight(self.charges[n], first))
        return self._leads[first]

    def never_rests(self, slot: Slot) -> bool:
        """Whether every hour of this day is billed, so that recharging can only be between peaks."""
        return self._is_all_billed(self.hours.local(slot.start_s).date())

    def has_no_single_window(self, charge: DemandCharge, start_s: int) -> bool:
        """Whether some day of that period has a gap in the window of `charge`, or no hour that is not billed."""
        period = charge.period_at(start_s)
        key = (charge.name, period.first)
        if key not in self._split_periods:
            days = [day for n in range(period.days) if charge.spans_on(day := period.first + n * ONE_DAY)]
            self._split_periods[key] = any(len(charge.spans_on(day)) > 1 or self._is_all_billed(day) for day in days)
        return self._split_periods[key]

    def _is_all_billed(self, day: date) -> bool:
        if day not in self._all_billed_days:
            from_s, to_s = self.hours.midnight_s(day), self.hours.midnight_s(day + ONE_DAY)
            spans = self.hours.spans_between(from_s, from_s)
            billed_s = sum(max(min(close_s, to_s) - max(open_s, from_s), 0) for open_s, close_s in spans)
            self._all_billed_days[day] = billed_s >= to_s - from_s
        return self._all_billed_days[day]

    def energy_prices(self, starts_s: Times) -> tuple[Floats, Floats]:
        """For each kWh imported, and exported. An interval that no window holds is free. Of tiers, it is the first."""
        prices, export_prices = self._prices(starts_s, None)
        if (missing := np.isnan(prices)).any():
            start_s = int(starts_s[missing.argmax()])
            file = self.energy[self.bands(np.array([start_s]))[0]].file
            assert file
            fault = file.series and file.series.fault_between(start_s, start_s + self.hours.interval_s)
            cause = fault.message if fault else "give prices for all of the load's time"
            raise UserError(f"{file.path} has no price for {self.hours.local(start_s):%Y-%m-%d %H:%M}: {cause}")
        return prices, export_prices

    def price_faults(self, from_s: int = 0, to_s: int = 2**40) -> Iterator[str]:
        """What is missing or wrong in the price files, in the hours of that time that each file prices."""
        for number, price in enumerate(self.energy):
            if not (price.file and price.file.series):
                continue
            for start_s, end_s, message in price.file.series.faults:
                if start_s < to_s and end_s > from_s:
                    times_s = np.arange(max(start_s, from_s), min(end_s, to_s), self.hours.interval_s)
                    if number in self.bands(times_s):
                        yield f"{price.file.path}: {message}"

    def price_problem(self, now_s: int) -> str | None:
        """Why energy must not be traded on the price files at this time, with the fix."""
        for number, price in enumerate(self.energy):
            if not (file := price.file):
                continue
            if file.refusal or not file.series:
                return file.refusal or f"{file.path} has not been read yet"
            if file.series.origin.is_unusually_low:  # True prices as low as these would leave nothing to trade for.
                since = f"{self.hours.local(int(file.series.starts_s[0])):%Y-%m-%d}"
                return (
                    f"{file.path} is unusually low from {since} on: if its prices are in another unit, set prices_unit"
                )
            if file.series.faults and (fault := next(self.price_faults(*(now_s + s for s in PRICES_USED_S)), None)):
                return fault
            if not file.series.starts_s[0] <= now_s < file.series.ends_s[-1]:
                is_stale = now_s > file.series.ends_s[-1] + DAY_S
                if is_stale or number in self.bands(np.array([now_s])):
                    return (
                        f"{file.path} has no price for {self.hours.local(now_s):%Y-%m-%d}: replace it with a newer one"
                    )
        return None

    def prices_ahead(self, start_s: int, count: int, usage: Usage | None = None) -> tuple[Floats, Floats]:
        """As `energy_prices`, but as they can be known or guessed at `start_s`. Tiers are priced at `usage`.

        While there is a `price_problem`, every kWh has one usual price, so that no trade pays and peaks still do.
        """
        if self.price_problem(start_s):
            usual = [abs(each.per_kwh) + each.file.usual_per_kwh(start_s) for each in self.energy if each.file]
            return np.full(count, usual[0]), np.full(count, usual[0])
        hours, now = self.hours, self.hours.local(start_s)
        known_until_s = hours.midnight_s(now.date() + ONE_DAY * (2 if now.hour >= PRICES_KNOWN_FROM_HOUR else 1))
        starts_s = start_s + hours.interval_s * np.arange(count)
        prices, export_prices = self._prices(starts_s, known_until_s)
        if usage:
            self._price_tiers(prices, self.bands(starts_s), usage)
        return prices, prices if self.terms.export == "net-metered" else export_prices

    def bands(self, starts_s: Times) -> Times:
        """Which of `energy` prices each interval, or -1."""
        bands = np.full(len(starts_s), -1)
        for number, (hours, _) in reversed(list(enumerate(self._energy_hours))):
            bands[billed_in(hours, starts_s)] = number
        return bands

    def hidden_per_kw(self, bands: Times, usage: Usage, weights: Floats | None = None) -> float:
        """What a kW more of `block_charge` adds to the cost of energy, over intervals in those `bands`."""
        by_band = [price.tiers.hidden_per_kw(usage) if price.tiers else 0.0 for price in self.energy]
        return float(np.average(np.array([*by_band, 0.0])[bands], weights=weights))

    def _price_tiers(self, prices: Floats, bands: Times, usage: Usage) -> None:
        """Bands share the tiers. So a kWh that moves trades their mean prices, and one more costs the last tier's."""
        beyond_mean = 0.0
        for number, price in enumerate(self.energy):
            if price.tiers:
                prices[bands == number] = price.tiers.mean(usage)
                beyond_mean += float(np.mean(bands == number)) * (price.tiers.marginal(usage) - price.tiers.mean(usage))
        prices += beyond_mean

    def _prices(self, starts_s: Times, known_until_s: int | None) -> tuple[Floats, Floats]:
        prices, export_prices, length_s = np.zeros(len(starts_s)), np.zeros(len(starts_s)), self.hours.interval_s
        for hours, (_, per_kwh, export_per_kwh, file, _) in reversed(self._energy_hours):
            inside = billed_in(hours, starts_s)
            prices[inside], export_prices[inside] = per_kwh, export_per_kwh
            if file and known_until_s is None:
                prices[inside] += file.at(starts_s[inside], length_s)
            elif file and known_until_s:
                prices[inside] += file.expected(starts_s, length_s, known_until_s)[inside]
        return prices, export_prices

    @cached_property
    def _energy_hours(self) -> Sequence[tuple[DemandCharge, EnergyPrice]]:
        return [(replace(self.charges[0], window=each.window, interval_minutes=1), each) for each in self.energy]

    @cached_property
    def _leads(self) -> dict[date, int]:
        return {}

    @cached_property
    def _all_billed_days(self) -> dict[date, bool]:
        return {}

    @cached_property
    def _split_periods(self) -> dict[tuple[str, date], bool]:
        return {}

    def _weight(self, charge: DemandCharge, first: date) -> float:
        month = self.hours.period_at(self.hours.midnight_s(first))
        days = [day for n in range(month.days) if charge.spans_on(day := date.fromordinal(first.toordinal() + n))]
        if not days:
            return -1.0
        period = charge.calendar.period(charge.billing, month.middle)
        periods = {"day": len(days), "month": 1.0, "year": 1 / 12}[charge.billing]
        return periods * charge.price.marginal(math.nextafter(math.inf, 0), period)


def billed_in(charge: DemandCharge, starts_s: Times) -> NDArray[np.bool_]:
    """Which of the ascending `starts_s` are inside the window."""
    if not len(starts_s):
        return np.zeros(0, dtype=bool)
    edges_s = np.ravel(charge.spans_between(int(starts_s[0]), int(starts_s[-1])))
    inside: NDArray[np.bool_] = np.searchsorted(edges_s, starts_s, side="right") % 2 == 1
    return inside
