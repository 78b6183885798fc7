"""The timing that the control step must allow for."""

from __future__ import annotations

from dataclasses import dataclass

GRACE_S = 20.0
"""The last meter reading stands in for missing ones this long. Then the storage goes to zero."""


@dataclass(frozen=True)
class Timing:
    """
    Attributes:
        poll_s: Time between steps.
        max_lag_s: The most by which the meter's and the inverter's readings can differ in age.
        response_s: The most that the inverter takes to go from rated power to zero.
        revert_s: How long the inverter keeps a setpoint that is not renewed.
    """

    poll_s: float = 1.0
    max_lag_s: float = 3.0
    response_s: float = 10.0
    revert_s: float = 15.0

    @classmethod
    def polling_every(cls, poll_s: float, max_lag_s: float = 3.0) -> Timing:
        """The defaults, with a reversion timer that outlasts three slower polls."""
        return cls(poll_s, max_lag_s, revert_s=max(cls.revert_s, 3 * poll_s))

    @property
    def run_on_s(self) -> float:
        """How long a setpoint can go on discharging if the agent dies just after sending it."""
        return self.revert_s + self.response_s
