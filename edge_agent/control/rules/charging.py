"""Charging is kept low enough that the interval cannot end above its ceiling, even if the load now jumps."""

from __future__ import annotations

import math
from collections.abc import Sequence

from edge_agent.accounts.accounts import DAY_S, Accounts
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.control.settings import Timing, UnitSpec
from edge_agent.policies.recharging import ceiling_kw, free_up_to_kw, supply_kw
from edge_agent.tuning import loop as tuning


class Charging:
    def __init__(self, accounts: Accounts, timing: Timing, specs: Sequence[UnitSpec]) -> None:
        self._accounts, self._timing = accounts, timing
        self._rated_kw = sum(spec.charge_kw for spec in specs)
        self._allowed_kw, self._allowed_at_s = 0.0, -math.inf

    def start_over(self) -> None:
        self._allowed_at_s = -math.inf

    def is_possible(self, inputs: RuleInputs) -> bool:
        """Charging is never held through a missed reading, and is not begun in a billed interval that has no level."""
        if not (inputs.site.room_kwh and inputs.site.reading):
            return False
        return inputs.interval.slot.window_open_s is None or inputs.in_force.plan.level is not None

    def power_kw(
        self,
        inputs: RuleInputs,
        level_kw: float,
        wanted_kw: float,
        surplus_kw: float = 0.0,
        *,
        is_planned: bool = False,
        is_ordered: bool = False,
    ) -> tuple[float, float]:
        """Return the power to charge at, and the ceiling that the import stays under. Check `is_possible` first.

        Args:
            level_kw: An import up to this raises no bill. The ceiling is a small margin under it.
            wanted_kw: This much is charged if the headroom allows.
            surplus_kw: This much is charged from a surplus, whatever the headroom.
            is_planned: A plan counts on all of the headroom, so the margin is smaller.
            is_ordered: An operator asked for it, so it may run on into a window.
        """
        accounts, site, interval, former = self._accounts, inputs.site, inputs.interval, inputs.former
        assert site.reading
        unshown_kw = max(site.reading.power_kw, 0.0) * (1 / site.trust.shown_share - 1)
        load_kw = inputs.load_kw + max(site.trust.hidden_kw, unshown_kw)
        margin = tuning.PLANNED_CHARGE_MARGIN_SHARE if is_planned else tuning.CHARGE_MARGIN_SHARE
        hours = accounts.charge.interval_h
        limit_kw = accounts.charging_limit_kwh(interval.slot, level_kw * hours, load_kw * hours) / hours
        import_kw = top_kw = limit_kw * (1 - margin)

        charged = site.charged_units
        reaction_s = site.delay_s + self._timing.poll_s + max(unit.response_s for unit in charged)
        run_on_s = max(unit.spec.revert_s + unit.response_s for unit in charged)
        if (high_kw := inputs.high_kw) is not None:
            worst_kw = max(high_kw, interval.trend.highest_kw, load_kw)
            if is_planned:  # Only the mean is billed, so it may make up later for what caution held back.
                import_kw = max(supply_kw(accounts) * (1 - tuning.CHARGE_MARGIN_SHARE), top_kw)
                # The load's own peak is guarded against all of the largest rise, and the plan's ceiling against part.
                bare_kw = accounts.charging_limit_kwh(interval.slot, math.inf, load_kw * hours) / hours * (1 - margin)
                rise_kw = min(worst_kw - max(load_kw, 0.0), interval.trend.rise_kw)
                risen_kw = max(load_kw, 0.0) + rise_kw
                import_kw = min(
                    import_kw, self._affordable_kw(inputs, bare_kw, load_kw, risen_kw, reaction_s, run_on_s)
                )
                worst_kw = max(load_kw, 0.0) + tuning.PLANNED_CHARGE_RISE_SHARE * rise_kw
            import_kw = min(import_kw, self._affordable_kw(inputs, top_kw, load_kw, worst_kw, reaction_s, run_on_s))
        if interval.remaining_s <= run_on_s + reaction_s:
            import_kw = min(import_kw, self._next_ceiling_kw(inputs, is_ordered))

        allowed_kw = self._steadied_kw(inputs, max(import_kw, 0.0) - load_kw, top_kw)
        charge_kw = max(min(allowed_kw, wanted_kw), surplus_kw)
        if charge_kw and former and former.since_s < DAY_S:
            # Either time may be the right one, so charging must raise no peak by the former time either.
            for ledger, own in accounts.active(former.slot):
                charge_kw = max(min(charge_kw, ledger.paid_for_kw(own) - load_kw), 0.0)
        return charge_kw, top_kw

    def _steadied_kw(self, inputs: RuleInputs, headroom_kw: float, top_kw: float) -> float:
        """Follow a fall in the headroom at once, but a rise only in steps."""
        time = inputs.time
        was_charging = time.now_s - self._allowed_at_s == time.elapsed_s
        before_kw = self._allowed_kw if was_charging else 0.0
        step_kw = min(tuning.CHARGE_DEADBAND_SHARE * self._rated_kw, tuning.CHARGE_MARGIN_SHARE * top_kw)
        is_steady = 0 <= headroom_kw - before_kw < step_kw
        self._allowed_kw = before_kw if is_steady else max(headroom_kw - step_kw / 2, 0.0)
        self._allowed_at_s = time.now_s
        return self._allowed_kw

    def _affordable_kw(
        self, inputs: RuleInputs, top_kw: float, load_kw: float, worst_kw: float, reaction_s: float, run_on_s: float
    ) -> float:
        """Return the import for now that still ends the interval at `top_kw` if the load then jumps to `worst_kw`.

        After such a jump the charging goes on for `reaction_s`, and then the storage discharges. Energies are in kW s.
        """
        site, remaining_s = inputs.site, max(inputs.interval.remaining_s, 1.0)
        ahead_s = min(tuning.CHARGE_AHEAD_S, remaining_s)
        relief_kw = min(site.ready_kw, site.battery_kwh * 3600 / (remaining_s + run_on_s))
        late_kws = (worst_kw - load_kw + relief_kw) * min(reaction_s, remaining_s)
        later_kws = max(worst_kw - relief_kw, load_kw, 0.0) * (remaining_s - ahead_s)
        left_kws = top_kw * self._accounts.charge.interval_s - 3600 * inputs.interval.import_kwh(worst_kw)
        return (left_kws - later_kws - late_kws) / ahead_s

    def _next_ceiling_kw(self, inputs: RuleInputs, is_ordered: bool) -> float:
        """A setpoint must not run on into a window, or a period, that has less headroom."""
        charge, site = self._accounts.charge, inputs.site
        coming = charge.slot_at(inputs.interval.slot.end_s)
        slowness_s = site.delay_s - self._timing.max_lag_s
        slowness_s += max(unit.response_s - unit.spec.response_s for unit in site.charged_units)
        if coming.window_open_s is not None and slowness_s > tuning.SLOW_DEVICE_SHARE * charge.interval_s:
            return 0.0
        return (free_up_to_kw if is_ordered else ceiling_kw)(self._accounts, coming) or 0.0
