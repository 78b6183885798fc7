"""Where a converter is in its start-up, judged by its own state, so that a restart of either side loses nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence

from edge_agent.devices.points import Points
from edge_agent.devices.profile_control import Step

REST_S = 120.0
"""After a missed deadline it is left alone this long, and then started again."""


class StartUp:
    def __init__(self, steps: Sequence[Step], points: Points) -> None:
        self._steps = steps
        self._points = points
        self._begun_s: dict[int, float] = {}
        self._failure, self._failed_s = "", -math.inf

    @property
    def step(self) -> Step | None:
        """The first that is not done. None once it is running."""
        return next((step for step in self._steps if not self._points.meets(step.until)), None)

    def enter(self, step: Step, now_s: float) -> bool:
        """Whether the step is new. One that it falls back to keeps its deadline, so that no cycle goes on for ever."""
        index = self._steps.index(step)
        is_new = index not in self._begun_s
        self._begun_s.setdefault(index, now_s)
        return is_new

    def abandon(self) -> None:
        self._begun_s.clear()

    def problem(self, now_s: float) -> str | None:
        if (step := self.step) is None:
            self._begun_s, self._failed_s = {}, -math.inf
        elif now_s - self._begun_s.get(self._steps.index(step), now_s) > step.within_s:
            state = self._points.value(step.until.point)
            shown = "nothing" if state is None else f"{state:g}"
            self._begun_s, self._failed_s = {}, now_s
            self._failure = (
                f"it did not start within {step.within_s:g} s, and its {self._points.label(step.until.point)} "
                f"read {shown}: look at its own alarms and switches"
            )
        return self._failure if now_s - self._failed_s < REST_S else None
