"""Changes a call so that a meter in doubt is put to the test, and nothing is charged on its word."""

from __future__ import annotations

from edge_agent.control.sensing.sensor import Sensor
from edge_agent.control.sensing.step_check import RIGHT_GAINS
from edge_agent.control.units.group import Call, UnitGroup
from edge_agent.control.units.supervisor import CHARGE, DISCHARGE

DEEPEST_DIP_SHARE = 0.25
"""Of the storage's power: the most that a check of the meter takes off the discharge, for a few seconds."""


def under_check(call: Call, sensor: Sensor, group: UnitGroup, now_s: float, is_overridden: bool) -> Call:
    """The meter is not borne out. Charge no more than a nudge, and make the nudges that its check needs."""
    steps, ready_kw = sensor.steps, group.ready_kw
    given_kw = min(max(call.wish_kw or 0.0, 0.0), ready_kw)
    gain = steps.suspected_gain if steps.wrong_gain is None else steps.wrong_gain
    # Only a step that looked wrong, or a counter that disagrees, is worth a nudge that serves no recharge.
    is_worth_it = gain not in (None, 1.0) or sensor.counters.disputes > 0
    is_worth_it &= not is_overridden and (call.wish_kw is not None or steps.wrong_gain is not None)
    if steps.is_reversed and call.load_kw > 0 and not is_overridden and group.room_kwh(now_s):
        call = call._replace(headroom_kw=steps.step_kw)  # The site is really exporting, so this way is harmless.
    direction = 0
    if call.headroom_kw is not None:
        direction = CHARGE if call.headroom_kw >= steps.step_kw else 0
    elif is_worth_it and given_kw + steps.step_kw <= min(ready_kw, call.load_kw):
        direction = DISCHARGE
    elif (
        is_worth_it
        and steps.step_kw <= min(given_kw, DEEPEST_DIP_SHARE * ready_kw)
        and not -0.5 <= (gain or 0.0) <= RIGHT_GAINS[1]
    ):
        direction = CHARGE  # A dip. A load that rises with the discharge looks like neither of these faults.
    nudge_kw = steps.nudge_kw(now_s, direction, call.at_risk and steps.is_reversed)
    call = call._replace(halt=steps.is_reversed)
    if call.headroom_kw is not None and nudge_kw <= 0:
        is_harmless = not direction and steps.wrong_gain is None and not sensor.counters.blames_power
        return call._replace(headroom_kw=call.headroom_kw if is_harmless else min(call.headroom_kw, -nudge_kw))
    if nudge_kw > 0 or (nudge_kw and is_worth_it):
        return call._replace(wish_kw=max(given_kw + nudge_kw, 0.0), headroom_kw=None)
    return call
