"""How hard the storage may charge in this poll, so that the interval cannot end above its ceiling."""

from __future__ import annotations

from edge_agent.accounts.accounts import Accounts
from edge_agent.control import tuning
from edge_agent.control.sensing.interval_meter import IntervalMeter
from edge_agent.control.settings import Timing
from edge_agent.control.trade import Trade
from edge_agent.control.units.group import UnitGroup
from edge_agent.policies.plan import Plan
from edge_agent.policies.recharging import ceiling_kw, free_up_to_kw, supply_kw
from edge_agent.tariff.charge import Slot


class Charging:
    def __init__(self, accounts: Accounts, group: UnitGroup, timing: Timing) -> None:
        self.ceiling_kw: float | None = None
        """None unless charging is wanted and allowed in this poll."""
        self.waits = False
        """For cheaper hours."""
        self._accounts = accounts
        self._group = group
        self._poll_s, self._max_lag_s = timing.poll_s, timing.max_lag_s
        self._reaction_s = 0.0
        self._allowed_kw = 0.0
        self._is_ordered = False
        self._highest_kw = [0.0, 0.0]
        """The load's highest in this window and the last. Within an interval it can pass its upper bound."""

    def stop(self) -> None:
        self.ceiling_kw, self.waits, self._allowed_kw = None, False, 0.0

    def observe(self, load_kw: float) -> None:
        self._highest_kw[0] = max(self._highest_kw[0], load_kw)

    def open_window(self) -> None:
        self._highest_kw = [0.0, self._highest_kw[0]]

    def headroom_kw(
        self,
        intervals: IntervalMeter,
        room_kwh: float,
        load_kw: float,
        high_kw: float | None,
        delay_s: float,
        plan: Plan,
        trade: Trade,
        rise_kw: float,
        ordered_kw: float | None = None,
    ) -> float | None:
        """None if no charging is wanted. `high_kw` is the upper demand bound of a billed interval.

        `ordered_kw` is an operator's order to charge. That waits neither for cheaper hours nor for a window's end.
        """
        slot, before_kw = intervals.slot, self._allowed_kw
        self._is_ordered = ordered_kw is not None
        self._reaction_s = delay_s + self._poll_s + self._group.response_s
        self.stop()
        trades = plan.trades and not self._is_ordered
        if not room_kwh or (level_kw := self._wanted_up_to_kw(slot, plan, trade)) is None:
            return None
        level_kw = self._accounts.lowered_kw(slot, level_kw)
        self.ceiling_kw = level_kw = level_kw * (
            1 - (tuning.PLANNED_CHARGE_MARGIN_SHARE if trades else tuning.CHARGE_MARGIN_SHARE)
        )
        if high_kw is not None:
            most_kw, worst_kw = level_kw, max(high_kw, *self._highest_kw, load_kw)
            if trades:  # It may make up late in the interval for what caution held back, since only the mean is billed.
                most_kw = max(supply_kw(self._accounts) * (1 - tuning.CHARGE_MARGIN_SHARE), level_kw)
                worst_kw = min(worst_kw, max(load_kw, 0.0) + rise_kw)
            level_kw = min(most_kw, self._affordable_kw(intervals, level_kw, load_kw, worst_kw))
        if intervals.remaining_s <= self._group.run_on_s + self._reaction_s:
            level_kw = min(level_kw, self._next_ceiling_kw(slot, delay_s))
        headroom_kw, step_kw = max(level_kw, 0.0) - load_kw, tuning.CHARGE_DEADBAND_SHARE * self._group.rated_charge_kw
        step_kw = min(step_kw, tuning.CHARGE_MARGIN_SHARE * self.ceiling_kw)
        steady = 0 <= headroom_kw - before_kw < step_kw
        self._allowed_kw = before_kw if steady else max(headroom_kw - step_kw / 2, 0.0)
        if ordered_kw is not None:
            return min(self._allowed_kw, ordered_kw)
        return max(min(self._allowed_kw, trade.buy_kw), trade.surplus_kw)

    def _wanted_up_to_kw(self, slot: Slot, plan: Plan, trade: Trade) -> float | None:
        if self._is_ordered:
            return free_up_to_kw(self._accounts, slot)
        self.waits = trade.waits
        if plan.charge_ceiling_kwh is None or not (trade.buy_kw or trade.surplus_kw):
            return None
        return plan.charge_ceiling_kwh / self._accounts.charge.interval_h

    def _affordable_kw(self, intervals: IntervalMeter, level_kw: float, load_kw: float, worst_kw: float) -> float:
        """The import for now that still ends the interval at `level_kw` if the load then jumps to `worst_kw`.

        After such a jump the charging goes on for the reaction time, and then the storage discharges.
        """
        group, remaining_s = self._group, max(intervals.remaining_s, 1.0)
        ahead_s = min(tuning.CHARGE_AHEAD_S, remaining_s)
        relief_kw = min(group.ready_kw, group.energy_left_kwh * 3600 / (remaining_s + group.run_on_s))
        late_kws = (worst_kw - load_kw + relief_kw) * min(self._reaction_s, remaining_s)
        later_kws = max(worst_kw - relief_kw, load_kw, 0.0) * (remaining_s - ahead_s)
        left_kws = level_kw * self._accounts.charge.interval_s - 3600 * intervals.import_kwh(worst_kw)
        return (left_kws - later_kws - late_kws) / ahead_s

    def _next_ceiling_kw(self, slot: Slot, delay_s: float) -> float:
        """A setpoint must not run on into a window, or a period, that has less headroom."""
        charge, coming = self._accounts.charge, self._accounts.charge.slot_at(slot.end_s)
        slowness_s = delay_s - self._max_lag_s + self._group.slowness_s
        if coming.window_open_s is not None and slowness_s > tuning.SLOW_DEVICE_SHARE * charge.interval_s:
            return 0.0
        return (free_up_to_kw if self._is_ordered else ceiling_kw)(self._accounts, coming) or 0.0
