"""Plays one policy through recorded load, on the daemon's own planner and accounts."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.settings import UnitSpec
from edge_agent.policies.registry import POLICIES
from edge_agent.study.case import Case, Study
from edge_agent.study.foresight import FutureLoad
from edge_agent.study.guarantee import GuaranteeAudit
from edge_agent.study.hindsight import Levels
from edge_agent.study.ideal_tracker import IdealTracker, record
from edge_agent.study.openems import OpenEmsTracker
from edge_agent.study.plant_tracker import PlantTracker
from edge_agent.tariff.charge import Slot

Progress = Callable[[float, str], None]


class Tracker(Protocol):
    """Follows the plans through one interval at a time, and enters each interval in the accounts."""

    @property
    def energy_kwh(self) -> float:
        """What the storage can deliver now."""

    def fill(self) -> None:
        """Make the storage full, as its own schedule does where the agent does not recharge it."""

    def play(self, slot: Slot, load_kw: float | None) -> float | None:
        """Return the discharge less the charge, in kWh. A gap in the load may give None."""


class Simulated(NamedTuple):
    """
    Attributes:
        storage_kwh: The discharge less the charge, by interval start.
        skipped_share: Of the closed loop's polls, those that were left out because nothing was changing.
    """

    storage_kwh: dict[int, float]
    audit: GuaranteeAudit
    skipped_share: float


def simulate(
    study: Study,
    case: Case,
    span_s: tuple[int, int] | None = None,
    energy_kwh: float | None = None,
    best_levels_kw: Levels | None = None,
    progress: Progress | None = None,
) -> Simulated:
    """Play `span_s`, or else all but the month of history, from `energy_kwh` or else from a full store.

    The load before the span only teaches. `best_levels_kw` are shown to a policy that sees the future.
    """
    from_s, to_s = span_s or (study.played[0][0][0].start_s, study.intervals[-1][0].end_s)
    accounts, charge = study.new_accounts(case), study.charge
    _teach(study, accounts, from_s)

    energy_kwh = case.store.usable_kwh if energy_kwh is None else energy_kwh
    tracker = _tracker(study, case, accounts, (from_s, to_s), energy_kwh, best_levels_kw)
    audit, storage_kwh, window_open_s = GuaranteeAudit(accounts, case), {}, None
    for start_s in range(from_s, to_s, charge.interval_s):
        slot, load_kw = charge.slot_at(start_s), study.load_by_start.get(start_s)
        if slot.window_open_s not in (None, window_open_s):
            window_open_s = slot.window_open_s
            if not accounts.recharge:
                tracker.fill()
            if progress:
                progress((start_s - from_s) / (to_s - from_s), f"{case.policy}, {study.month(slot)}")
        if slot.window_open_s is not None:
            audit.observe(slot, load_kw, tracker.energy_kwh)
        _expect_reactive(study, accounts, slot)
        if (kwh := tracker.play(slot, load_kw)) is not None:
            storage_kwh[start_s] = kwh
    return Simulated(storage_kwh, audit, tracker.skipped_share if isinstance(tracker, PlantTracker) else 0.0)


def _teach(study: Study, accounts: Accounts, until_s: int) -> None:
    for slot, load_kw in study.intervals:
        if slot.start_s >= until_s:
            break
        _expect_reactive(study, accounts, slot)
        record(accounts, slot, load_kw, 0.0)
    for ledger in accounts.ledgers:
        ledger.forget_peaks()


def _tracker(
    study: Study,
    case: Case,
    accounts: Accounts,
    span_s: tuple[int, int],
    energy_kwh: float,
    best_levels_kw: Levels | None,
) -> Tracker:
    entry = POLICIES[case.policy]
    if (planner := entry.planner(case.ratio_limit)) is None:
        return OpenEmsTracker(study, accounts, energy_kwh, entry.sees_future)
    foresee = FutureLoad(study, accounts, best_levels_kw).foresee if entry.sees_future else None
    if study.rig is None:
        return IdealTracker(accounts, planner, energy_kwh, foresee)
    spec = UnitSpec("battery", case.store, charge_kw=accounts.recharge.power_kw if accounts.recharge else 0.0)
    opening_kwh = energy_kwh if accounts.recharge else None
    return PlantTracker(study.trace, span_s, accounts, planner, study.rig, [spec], opening_kwh, foresee)


def _expect_reactive(study: Study, accounts: Accounts, slot: Slot) -> None:
    """Tell the accounts what reactive power the storage will leave in `slot`."""
    if (kvar := study.kvar_by_start.get(slot.start_s)) is None:
        accounts.reactive_kvarh = None
        return
    left_kvar = math.copysign(max(abs(kvar) - accounts.store.spare_kvar, 0.0), kvar)
    accounts.reactive_kvarh = left_kvar * accounts.charge.interval_h
