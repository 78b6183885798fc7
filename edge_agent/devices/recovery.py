"""When a device that keeps failing is given what a restart would give it: a new connection and a new discovery."""

from __future__ import annotations

import math

FAULTY_POLLS = 3
"""This many in a row bring the first reset."""
SHORTEST_WAIT_S, LONGEST_WAIT_S = 10.0, 300.0
WAIT_SHARE = 0.1
"""The wait between resets is this share of the fault's age, since a reset also disturbs the others on the link."""


class Recovery:
    def __init__(self) -> None:
        self.has_fault = False
        """Whether anything went wrong in the latest poll, or with what it read."""
        self._faulty_polls = 0
        self._healthy_s = 0.0
        self._reset_s = -math.inf

    def begin_poll(self, now_s: float) -> bool:
        """Whether to reset before this poll."""
        self._faulty_polls = self._faulty_polls + 1 if self.has_fault else 0
        self.has_fault = False
        if self._faulty_polls == 0:
            self._healthy_s = now_s
        wait_s = min(max(WAIT_SHARE * (now_s - self._healthy_s), SHORTEST_WAIT_S), LONGEST_WAIT_S)
        if self._faulty_polls < FAULTY_POLLS or now_s - self._reset_s < wait_s:
            return False
        self._reset_s = now_s
        return True
