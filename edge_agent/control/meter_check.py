"""Changes a call so that a meter in doubt is put to the test, and nothing is charged on its word."""

from __future__ import annotations

from edge_agent.control import tuning
from edge_agent.control.sensing.sensor import Sensor
from edge_agent.control.units.group import Call, UnitGroup
from edge_agent.control.units.supervisor import CHARGE, DISCHARGE


def under_check(call: Call, sensor: Sensor, group: UnitGroup, now_s: float, is_overridden: bool) -> Call:
    """The meter is not borne out. Charge no more than a test pulse, and make the test pulses that its check needs."""
    steps, ready_kw = sensor.steps, group.ready_kw
    given_kw = min(max(call.requested_kw or 0.0, 0.0), ready_kw)
    gain = steps.suspected_gain if steps.wrong_gain is None else steps.wrong_gain
    # Only a step that looked wrong, or a counter that disagrees, is worth a test pulse that serves no recharge.
    is_worth_it = gain not in (None, 1.0) or sensor.counters.mismatches > 0
    is_worth_it &= not is_overridden and (call.requested_kw is not None or steps.wrong_gain is not None)
    if steps.is_reversed and call.load_kw > 0 and not is_overridden and group.room_kwh(now_s):
        call = call._replace(headroom_kw=steps.step_kw)  # The site is really exporting, so this way is harmless.
    direction = 0
    if call.headroom_kw is not None:
        direction = CHARGE if call.headroom_kw >= steps.step_kw else 0
    elif is_worth_it and given_kw + steps.step_kw <= min(ready_kw, call.load_kw):
        direction = DISCHARGE
    elif (
        is_worth_it
        and steps.step_kw <= min(given_kw, tuning.DEEPEST_DIP_SHARE * ready_kw)
        and not -0.5 <= (gain or 0.0) <= tuning.RIGHT_GAINS[1]
    ):
        direction = CHARGE  # A dip. A load that rises with the discharge looks like neither of these faults.
    pulse_kw = steps.pulse_kw(now_s, direction, call.at_risk and steps.is_reversed)
    call = call._replace(halt=steps.is_reversed)
    if call.headroom_kw is not None and pulse_kw <= 0:
        is_harmless = not direction and steps.wrong_gain is None and not sensor.counters.power_is_faulty
        return call._replace(headroom_kw=call.headroom_kw if is_harmless else min(call.headroom_kw, -pulse_kw))
    if pulse_kw > 0 or (pulse_kw and is_worth_it):
        return call._replace(requested_kw=max(given_kw + pulse_kw, 0.0), headroom_kw=None)
    return call
