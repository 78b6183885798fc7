"""These are the rules, in order of priority."""

from __future__ import annotations

from collections.abc import Sequence

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.request import Request
from edge_agent.control.rules.charging import Charging
from edge_agent.control.rules.energy import Recharging, Trading
from edge_agent.control.rules.meter_safety import MeterSafety
from edge_agent.control.rules.operator import Hold, Order
from edge_agent.control.rules.power_cut import PowerCut
from edge_agent.control.rules.rule import Rule, RuleInputs
from edge_agent.control.rules.shaving import PeakShaving, Readiness
from edge_agent.control.rules.steering import Steering
from edge_agent.control.settings import Timing, UnitSpec


class Rules:
    """The rules share one `Steering` and one `Charging`, so that a change of rule makes no jump in the setpoint."""

    def __init__(self, accounts: Accounts, timing: Timing, specs: Sequence[UnitSpec]) -> None:
        self._steering = steering = Steering(timing)
        self._charging = charging = Charging(accounts, timing, specs)
        self._rules: list[Rule] = [
            PowerCut(steering),
            MeterSafety(steering),
            Hold(steering),
            Readiness(accounts, specs),
            Order(accounts, steering, charging),
            PeakShaving(accounts, steering),
            Trading(charging),
            Recharging(charging),
        ]

    def ask(self, inputs: RuleInputs) -> list[Request]:
        """Return the requests in order of priority, up to the first that is final."""
        requests = []
        for rule in self._rules:
            if request := rule.request(inputs):
                requests.append(request)
                if request.is_final:
                    break
        return requests

    def start_over(self, sent_kw: float) -> None:
        self._steering.hold(sent_kw)
        self._charging.start_over()
