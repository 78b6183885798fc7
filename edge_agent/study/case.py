"""What a back-test is run on: the load and the tariff, and a policy with its store."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import learn_bounds
from edge_agent.accounts.ratings import Recharge, StorageRating
from edge_agent.errors import UserError
from edge_agent.policies.registry import POLICIES
from edge_agent.study.trace import Trace
from edge_agent.tariff.charge import DemandCharge, Slot
from edge_agent.tariff.tariff import Floats, Tariff, Times
from sim_devices.rig import Rig

WHOLE_SHARE = 0.95

WindowLoad = list[tuple[Slot, float]]
"""The intervals of one window, each with its mean load in kW."""


class Case(NamedTuple):
    """Without `recharge`, the store is simply full when each day's window opens."""

    policy: str
    store: StorageRating
    ratio_limit: float | None = None
    recharge: Recharge | None = None
    wear_only_steers: bool = False
    """Whether the wear cost was taken from a purchase price that is counted already."""

    @property
    def charged_wear_per_kwh(self) -> float:
        """What comes off the saving for each kWh delivered."""
        return 0.0 if self.wear_only_steers else self.store.wear_cost_per_kwh


@dataclass(frozen=True)
class Study:
    """Slot by slot, or in closed loop on `rig`. Without `bounds_kw`, the first calendar month only teaches them."""

    trace: Trace
    tariff: Tariff
    bounds_kw: tuple[float, float] | None = None
    rig: Rig | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "trace", self.trace.with_reactive(self.tariff))

    @cached_property
    def kvar_by_start(self) -> dict[int, float]:
        """Empty unless it is billed."""
        return self.trace.reactive_by_start(self.charge) if self.tariff.reactive_charge else {}

    def kvar(self, starts_s: Times, spare_kvar: float = 0.0) -> Floats:
        """After the storage has cancelled what it can. Zero where there is no load either, or it is not billed."""
        kvar = np.array([self.kvar_by_start.get(start_s, 0.0) for start_s in starts_s.tolist()])
        return np.asarray(kvar - kvar.clip(-spare_kvar, spare_kvar))

    @property
    def charge(self) -> DemandCharge:
        """Every billed hour, as one charge."""
        return self.tariff.hours

    def new_accounts(self, case: Case) -> Accounts:
        recharge = case.recharge
        if recharge and POLICIES[case.policy].trades:
            recharge = replace(recharge, in_windows=True)
        return Accounts(self.tariff, case.store, self.bounds_kw, recharge)

    @property
    def partial_periods(self) -> list[str]:
        """The names of the billing periods of which the file lacks a notable part."""
        counts = Counter(self.charge.period_at(slot.start_s) for slot, _ in self.intervals)
        return [
            period.name
            for period, count in counts.items()
            if count * self.charge.interval_h < WHOLE_SHARE * 24 * period.days
        ]

    @property
    def partial_notes(self) -> list[str]:
        """Where what a bill comes to depends on its having all of the period's load."""
        if not (self.tariff.has_tiers or self.tariff.terms.rebates) or not self.partial_periods:
            return []
        names = ", ".join(self.partial_periods)
        return [f"The file has only part of {names}, so fewer kWh reach a tier or a rebate than on a real bill."]

    def month(self, slot: Slot) -> str:
        return f"{self.charge.local(slot.start_s):%Y-%m}"

    @cached_property
    def intervals(self) -> list[tuple[Slot, float]]:
        return self.trace.intervals(self.charge)

    @cached_property
    def best_levels_kw(self) -> dict[Case, dict[tuple[str, str], float]]:
        """What `hindsight_levels` has found for each storage, since every policy is scored against the same."""
        return {}

    @cached_property
    def load_by_start(self) -> dict[int, float]:
        return {slot.start_s: kw for slot, kw in self.intervals}

    def windows_of(self, charge: DemandCharge) -> dict[int | None, WindowLoad]:
        """One charge's own windows, by their opening."""
        own = [(charge.slot_at(start_s), kw) for start_s, kw in self.load_by_start.items()]
        return {window[0][0].window_open_s: window for window in group_windows(own)}

    @cached_property
    def windows(self) -> list[WindowLoad]:
        if not (windows := group_windows(self.intervals)):
            raise UserError(f"the file has no whole interval inside {self.charge.window}: choose another --window")
        return windows

    @cached_property
    def played(self) -> list[WindowLoad]:
        """The windows after the month of history."""
        history_month = self.history_month
        return [window for window in self.windows if self.month(window[0][0]) != history_month]

    @cached_property
    def range_kw(self) -> tuple[float, float]:
        """The bounds that were given, or those that the whole file would teach."""
        if not (bounds_kw := self.bounds_kw or learn_bounds(kw for window in self.windows for _, kw in window)):
            raise UserError(f"the site never imports inside {self.charge.window}: choose another --window")
        return bounds_kw

    @cached_property
    def history_month(self) -> str | None:
        month = None if self.bounds_kw else self.month((self.intervals or self.windows[0])[0][0])
        if month == self.month(self.windows[-1][0][0]):
            low_kw, high_kw = self.range_kw
            raise UserError(
                f"the file covers only {month}, and the first month only teaches the demand bounds: "
                f"give --bounds-kw, such as {low_kw:.3g}:{high_kw:.3g} from this file's own range, or a longer file"
            )
        return month


def group_windows(intervals: list[tuple[Slot, float]]) -> list[WindowLoad]:
    windows: dict[int, WindowLoad] = defaultdict(list)
    for slot, load_kw in intervals:
        if slot.window_open_s is not None:
            windows[slot.window_open_s].append((slot, load_kw))
    return list(windows.values())


def span_s(window: WindowLoad) -> tuple[int, int]:
    return window[0][0].start_s, window[-1][0].end_s
