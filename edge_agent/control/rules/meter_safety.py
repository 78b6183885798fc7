"""Nothing is discharged on the word of a meter that is lost or reversed."""

from __future__ import annotations

from edge_agent.control.request import Request
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.control.rules.steering import Steering

SOURCE = "meter safety"


class MeterSafety:
    def __init__(self, steering: Steering) -> None:
        self._steering = steering

    def request(self, inputs: RuleInputs) -> Request | None:
        site = inputs.site
        if site.load_kw is None:
            self._steering.hold(0.0)
            # Units that are in use are held at zero, and the others are left to their own control.
            is_in_use = inputs.override or inputs.in_force.situation
            return Request(SOURCE, discharge_kw=0.0 if is_in_use else None, halt=True, is_final=True)
        if site.trust.is_reversed:
            self._steering.hold(0.0)
            # The stage that tests the meter cuts any charging down to its own pulses.
            return Request(SOURCE, max_discharge_kw=0.0)
        return None
