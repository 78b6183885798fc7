"""In a power cut every unit is released, since a backup inverter that is held at zero leaves the site dark."""

from __future__ import annotations

from edge_agent.control.request import Request
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.control.rules.steering import Steering

LET_GO = Request("power cut", halt=True, is_final=True)


class PowerCut:
    """This rule comes before every other, even an order to hold. It also acts while the grid is unknown."""

    def __init__(self, steering: Steering) -> None:
        self._steering = steering

    def request(self, inputs: RuleInputs) -> Request | None:
        if inputs.site.grid not in ("unknown", "gone"):
            return None
        self._steering.hold(0.0)
        return LET_GO
