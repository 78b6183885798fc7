"""The start-up of a simulated converter, as its profile describes it."""

from __future__ import annotations

import math
from collections.abc import Mapping

from edge_agent.devices.profile_control import Control
from edge_agent.devices.profile_points import Condition


class SimStartUp:
    """It begins switched off. A step is done `step_s` after the last of its writes has come."""

    def __init__(self, control: Control) -> None:
        self.step_s = 5.0
        self._control = control
        self._done = 0
        self._seen: set[tuple[str, float]] = set()
        self._asked_s = math.inf
        steps = {write.point for step in control.start_up for write in step.writes}
        commands = {write.point for write in control.take}
        setpoints = {write.point for write in control.take if write.constant is None}
        self._stops = {
            (write.point, write.constant)
            for write in control.release
            if write.point not in setpoints and (write.point in steps or write.point not in commands)
        }

    @property
    def is_running(self) -> bool:
        return self._done == len(self._control.start_up)

    def stop(self) -> None:
        self._done, self._seen, self._asked_s = 0, set(), math.inf

    def note(self, written: Mapping[str, float], now_s: float) -> None:
        pairs = {(name, round(value, 6)) for name, value in written.items()}
        if pairs & self._stops:
            self.stop()
        elif not self.is_running:
            self._seen |= pairs
            writes = self._control.start_up[self._done].writes
            if all((write.point, write.constant) in self._seen for write in writes if write.constant is not None):
                self._asked_s = min(self._asked_s, now_s)

    def states(self, now_s: float) -> dict[str, float]:
        """What each point that a step waits for now shows."""
        steps = self._control.start_up
        if not self.is_running and now_s - self._asked_s >= self.step_s:
            self._done, self._seen, self._asked_s = self._done + 1, set(), math.inf
        wishes = [(step.until, index < self._done) for index, step in enumerate(steps)]
        wishes += [(blocker, False) for blocker in self._control.blockers]
        return {step.until.point: value_for(step.until.point, wishes) for step in steps}


def value_for(name: str, wishes: list[tuple[Condition, bool]]) -> float:
    """A value of that point at which as many of its conditions as possible hold, or fail, as wished."""
    own = [(condition, wished) for condition, wished in wishes if condition.point == name]
    values: list[float] = [value for condition, _ in own for value in condition.one_of + condition.none_of]
    bits = {1 << bit for condition, _ in own for bit in (condition.has_bit, condition.lacks_bit) if bit is not None}
    values += [0, 1, 2, *sorted(bits), sum(bits), 2**15 - 1]
    return max(values, key=lambda value: sum(condition.holds(value) == wished for condition, wished in own))
