"""The paper's policies, each with a worst-case ratio."""

from __future__ import annotations

from edge_agent.pmd import optimal_ratio
from edge_agent.pmd.online import (
    Position,
    anytime_decision,
    depleting_decision,
    incurred_ratio,
    pursuit_decision,
)
from edge_agent.pmd.problem import widened, yardstick
from edge_agent.pmd.worst_case import least_ratio
from edge_agent.policies.base import Situation


class Anytime:
    """Anytime-optimal pCR-PMD with the monthly rule."""

    def level(self, situation: Situation, demand: float) -> float:
        return anytime_decision(_position(situation, demand)).level

    def idle_up_to(self, situation: Situation) -> float:
        return situation.peak

    def ratio(self, situation: Situation) -> float | None:
        return _least_ratio(situation)


class Depleting:
    """As `Anytime`, and also spends the energy that no future needs."""

    def level(self, situation: Situation, demand: float) -> float:
        return depleting_decision(_position(situation, demand)).level

    def idle_up_to(self, situation: Situation) -> float:
        return 0.0

    def ratio(self, situation: Situation) -> float | None:
        # It keeps only enough energy for the ratio already incurred, if that is the greater.
        problem = widened(situation.problem, situation.past)
        incurred = incurred_ratio(problem, situation.peak, yardstick(problem, situation.past))
        return max(_least_ratio(situation), incurred)


class Pursuit:
    """pCR-PMD at the optimal ratio, which it keeps all day."""

    def level(self, situation: Situation, demand: float) -> float:
        return pursuit_decision(_position(situation, demand), optimal_ratio(situation.problem)).level

    def idle_up_to(self, situation: Situation) -> float:
        return situation.peak

    def ratio(self, situation: Situation) -> float | None:
        # Unlike `Anytime`, it cannot make up for having delivered more than it asked for.
        pursued = optimal_ratio(situation.problem)
        return pursued if _least_ratio(situation) <= pursued + 1e-3 else None


def _position(situation: Situation, demand: float) -> Position:
    seen = (*situation.past, max(demand, 0.0))
    return Position.after(situation.problem, seen, situation.peak, situation.energy_left)


def _least_ratio(situation: Situation) -> float:
    return least_ratio(widened(situation.problem, situation.past), situation.past, situation.energy_left)
