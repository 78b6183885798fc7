"""An override, from an operator or a remote system, takes the place of the policy."""

from __future__ import annotations

import math

from edge_agent.accounts.accounts import Accounts
from edge_agent.control.request import Request
from edge_agent.control.rules.charging import Charging
from edge_agent.control.rules.rule import RuleInputs
from edge_agent.control.rules.steering import Steering
from edge_agent.policies.recharging import free_up_to_kw
from edge_agent.tuning import loop as tuning


class Hold:
    """An order to hold keeps every unit at zero, and stops the fuel cells and the trials."""

    def __init__(self, steering: Steering) -> None:
        self._steering = steering

    def request(self, inputs: RuleInputs) -> Request | None:
        override = inputs.override
        if override is None or override.action != "hold":
            return None
        return Request(override.source, discharge_kw=self._steering.hold(0.0), halt=True, is_final=True)


class Order:
    """This rule carries out an order to discharge, to limit the import, or to charge."""

    def __init__(self, accounts: Accounts, steering: Steering, charging: Charging) -> None:
        self._accounts, self._steering, self._charging = accounts, steering, charging

    def request(self, inputs: RuleInputs) -> Request | None:
        override = inputs.override
        if override is None:
            return None
        if override.action == "discharge":
            request = Request(override.source, discharge_kw=self._steering.hold(override.kw))
        elif override.action == "limit":
            request = self._limit(override.source, inputs, override.kw)
        else:
            request = self._charge(override.source, inputs, override.kw)
        return request._replace(is_final=True)

    def _limit(self, source: str, inputs: RuleInputs, level_kw: float) -> Request:
        level_kwh = level_kw * self._accounts.charge.interval_h

        def excess_kwh(demand_kwh: float) -> float:
            return max(demand_kwh - level_kwh, 0.0)

        return self._steering.request(source, inputs, math.inf, excess_kwh)

    def _charge(self, source: str, inputs: RuleInputs, ordered_kw: float) -> Request:
        """The order waits neither for cheaper hours nor for a window's end, but it sets no peak."""
        free_kw = free_up_to_kw(self._accounts, inputs.interval.slot)
        request = self._give_back(source, inputs, free_kw)
        if not self._charging.is_possible(inputs):
            return request
        charge_kw, ceiling_kw = self._charging.power_kw(inputs, free_kw, ordered_kw, is_ordered=True)
        return request._replace(charge_kw=charge_kw, charge_ceiling_kw=ceiling_kw)

    def _give_back(self, source: str, inputs: RuleInputs, free_kw: float) -> Request:
        """Discharge only what this interval has charged, and only if the charging would otherwise set a peak."""
        if (high_kw := inputs.high_kw) is None:
            return Request(source, discharge_kw=self._steering.hold(0.0))
        free_kwh = free_kw * (1 - tuning.GIVE_BACK_SHARE) * self._accounts.charge.interval_h
        free_kwh = min(free_kwh, self._accounts.allowed_kwh(inputs.interval.slot, free_kwh))

        def net_kwh(demand_kwh: float) -> float:
            return min(demand_kwh - free_kwh, 0.0)

        return self._steering.request(source, inputs, high_kw, net_kwh)
