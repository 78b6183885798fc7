"""While the meter is in doubt, test pulses are added to the target, and nothing more than a pulse is charged."""

from __future__ import annotations

from edge_agent.control.request import Target
from edge_agent.control.sensing.step_check import StepCheck
from edge_agent.control.state import SiteState
from edge_agent.control.units.supervisor import CHARGE, DISCHARGE
from edge_agent.tuning import loop as tuning

SOURCE = "meter check"


def with_test_pulse(
    target: Target, site: SiteState, steps: StepCheck, now_s: float, is_shaving: bool, is_overridden: bool
) -> Target:
    """Return `target` as the check of the meter needs it. A meter that has passed its checks changes nothing."""
    trust = site.trust
    if target.halt:
        return target
    if is_shaving and not is_overridden:
        steps.check_after_fall(now_s)
    if trust.counter_agrees and not steps.is_open:
        return target
    given_kw = min(max(target.discharge_kw or 0.0, 0.0), site.ready_kw)
    gain = steps.suspected_gain if trust.wrong_gain is None else trust.wrong_gain
    # Only a step that looked wrong, or a counter that disagrees, is worth a pulse that serves no recharge.
    is_worth_it = gain not in (None, 1.0) or trust.mismatches > 0
    is_worth_it &= not is_overridden and (target.discharge_kw is not None or trust.wrong_gain is not None)
    charge_kw = target.charge_kw
    if trust.is_reversed and target.load_kw > 0 and not is_overridden and site.room_kwh:
        charge_kw = steps.step_kw  # The site is really exporting, so charging is harmless.

    direction = 0
    if charge_kw is not None:
        direction = CHARGE if charge_kw >= steps.step_kw else 0
    elif is_worth_it and given_kw + steps.step_kw <= min(site.ready_kw, target.load_kw):
        direction = DISCHARGE
    elif is_worth_it and steps.step_kw <= min(given_kw, tuning.DEEPEST_DIP_SHARE * site.ready_kw):
        # A dip in the discharge is risked only for a meter that seems reversed or high.
        direction = 0 if -0.5 <= (gain or 0.0) <= tuning.RIGHT_GAINS[1] else CHARGE
    pulse_kw = steps.pulse_kw(now_s, direction, target.at_risk and trust.is_reversed)

    discharge_kw = target.discharge_kw
    if charge_kw is not None and pulse_kw <= 0:
        is_harmless = not direction and trust.wrong_gain is None and not trust.power_is_faulty
        charge_kw = charge_kw if is_harmless else min(charge_kw, -pulse_kw)
    elif pulse_kw > 0 or (pulse_kw and is_worth_it):
        discharge_kw, charge_kw = max(given_kw + pulse_kw, 0.0), None
    source = target.source if (discharge_kw, charge_kw) == (target.discharge_kw, target.charge_kw) else SOURCE
    fuel_cell_kw = discharge_kw if target.fuel_cell_kw == target.discharge_kw else target.fuel_cell_kw
    return Target(
        source,
        discharge_kw,
        charge_kw,
        fuel_cell_kw,
        target.load_kw,
        trust.is_reversed,
        target.keep_warm,
        target.at_risk,
        target.sold_kw,
    )
