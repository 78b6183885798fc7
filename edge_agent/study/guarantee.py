"""Notes what was guaranteed as each billing period opened, and whether the guarantee's premises then held."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.accounts.accounts import Accounts
from edge_agent.accounts.ledger import Ledger
from edge_agent.policies.guarantee import Guarantee, period_guarantee
from edge_agent.policies.registry import POLICIES
from edge_agent.study.case import Case
from edge_agent.tariff.charge import Slot

ROUNDING_SHARE = 1e-6
FULL_SHARE = 0.999
"""Storage with less than this share of its energy is short of full."""
TRACKING = "the live loop missed a level, which the proof takes to be met exactly"


class Verdict(NamedTuple):
    """One period's guarantee in kW, beside the foresight that was found for that period.

    Attributes:
        peak_kw: ratio x max(the peak of perfect foresight, floor_kw).
        is_kept_by_policy: False where the storage's rating alone gives the ratio, so that no storage would keep it too.
        lapse: Why the peak ended above `peak_kw`. None if it did not.
    """

    ratio: float
    floor_kw: float
    peak_kw: float
    is_kept_by_policy: bool
    lapse: str | None


@dataclass
class _Period:
    guarantee: Guarantee | None
    broken_premise: str | None = None
    short_window: str | None = None
    """Fewer intervals can need a higher ratio. That is rare, so it explains a lapse only if nothing else does."""


class GuaranteeAudit:
    def __init__(self, accounts: Accounts, case: Case) -> None:
        self.out_of_bounds: set[int | None] = set()
        """The openings of the windows in which demand left its bounds, or there were no bounds."""
        self._accounts, self._case, self._entry = accounts, case, POLICIES[case.policy]
        self._periods: dict[tuple[str, str], _Period] = {}
        self._window: tuple[int | None, str] | None = None

    def observe(self, slot: Slot, load_kw: float | None, energy_kwh: float) -> None:
        """Call it as each billed interval opens. `load_kw` is None in a gap."""
        accounts = self._accounts
        if not self._entry.is_proved or accounts.tariff.unproved:
            return
        ledger, own = accounts.lead(slot)
        if own.window_open_s is None:
            return
        period = self._periods.get((ledger.charge.name, own.period))
        if load_kw is None:
            if period and not period.short_window:
                period.short_window = _dated(ledger, slot, "the load file has a gap in the window")
            return
        if period is None:
            guarantee = period_guarantee(accounts, slot, self._entry.follows_advice, self._case.ratio_limit)
            period = self._periods[ledger.charge.name, own.period] = _Period(guarantee)

        bounds_kw, import_kw, premise = ledger.bounds_kw(own), max(load_kw, 0.0), None
        if not (bounds_kw and bounds_kw[0] <= import_kw <= bounds_kw[1]):
            self.out_of_bounds.add(slot.window_open_s)
        problem, hours = period.guarantee.problem if period.guarantee else None, ledger.charge.interval_h
        is_opening, self._window = self._window != (own.window_open_s, own.period), (own.window_open_s, own.period)
        if problem is None or period.broken_premise:
            return
        low_kw, high_kw = problem.low / hours, problem.high / hours
        if not problem.low <= import_kw * hours <= problem.high:
            premise = f"demand of {import_kw:,.0f} kW left the bounds of {low_kw:,.0f} to {high_kw:,.0f} kW"
        elif is_opening and energy_kwh < FULL_SHARE * problem.capacity:
            premise = f"the window opened with {energy_kwh:,.0f} of the battery's {problem.capacity:,.0f} kWh"
        elif is_opening and bounds_kw and (bounds_kw[0] * hours < problem.low or bounds_kw[1] * hours > problem.high):
            premise = "the learned demand bounds had to be widened"
        if premise:
            period.broken_premise = _dated(ledger, slot, premise)
        elif is_opening and own.slots_left < problem.slots and not period.short_window:
            shortfall = f"the window had only {own.slots_left} of the {problem.slots} intervals that the ratio is for"
            period.short_window = _dated(ledger, slot, shortfall)

    def verdict(self, charge: str, period: str, peak_kw: float, foresight_kw: float) -> Verdict | None:
        """Return None if nothing was guaranteed for that charge and period."""
        if (audited := self._periods.get((charge, period))) is None or audited.guarantee is None:
            return None
        guarantee = audited.guarantee
        floor_kw = guarantee.floor_kwh / self._accounts.charge.interval_h
        promised_kw = guarantee.ratio * max(foresight_kw, floor_kw)
        cause = audited.broken_premise or audited.short_window or TRACKING
        lapse = None if peak_kw <= promised_kw * (1 + ROUNDING_SHARE) else cause
        return Verdict(guarantee.ratio, floor_kw, promised_kw, guarantee.problem is not None, lapse)


def _dated(ledger: Ledger, slot: Slot, premise: str) -> str:
    return f"on {ledger.charge.local(slot.start_s):%Y-%m-%d}, {premise}"
