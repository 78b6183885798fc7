"""Advice from history, clamped to the discharges that are proved to keep a ratio L."""

from __future__ import annotations

from collections.abc import Callable

from edge_agent.policies.advice import advised_discharge, advised_tolerance
from edge_agent.policies.base import Situation
from edge_agent.policies.blocks import MAX_EXACT_SLOTS, InBlocks
from edge_agent.policies.clamp import Clamp
from edge_agent.policies.competitive import Anytime

Advice = Callable[[Situation, float], float]


class Guided:
    """Without history, it is `Anytime`."""

    def __init__(self, ratio_limit: float | None = None, advice: Advice = advised_discharge) -> None:
        self._clamp = Clamp(ratio_limit)
        self._advice = advice
        self._anytime = InBlocks(Anytime())

    def level(self, situation: Situation, demand: float) -> float:
        demand = max(demand, 0.0)
        if not situation.has_history:
            return self._anytime.level(situation, demand)
        discharge = self._clamp.clamped(situation, demand, self._advice(situation, demand))
        return max(demand - discharge, situation.least_peak)

    def allowed(self, situation: Situation, demand: float) -> float:
        return self._clamp.allowed(situation, demand) if situation.has_history else 0.0

    def tolerated(self, situation: Situation) -> float:
        return advised_tolerance(situation) if situation.has_history else 0.0

    def idle_up_to(self, situation: Situation) -> float:
        return situation.least_peak

    def ratio(self, situation: Situation) -> float | None:
        if not situation.has_history or situation.slots_left > MAX_EXACT_SLOTS:
            return self._anytime.ratio(situation)
        return self._clamp.ratio(situation)
