"""A heater, say, takes a steady draw at a unit's terminals, so that its power is always that far under its setpoint."""

from __future__ import annotations

from edge_agent.tuning import loop as tuning


class Draw:
    """A draw is told from a fault by how the power moves with the setpoint. The powers here have the draw added."""

    def __init__(self, rated_kw: float) -> None:
        self.kw = 0.0
        self.resting_kw = 0.0
        """This is the power, if negative, when the unit was last told nothing. It may prove to be a further draw."""
        self.is_still = True
        """This says whether the power is as it was in the last poll."""
        self._most_kw, self._still_kw = tuning.DRAW_SHARE * rated_kw, tuning.STILL_SHARE * rated_kw
        self._moved_kw = tuning.MOVED_SHARE * rated_kw
        self._power_kw = 0.0

    def observe(self, power_kw: float, setpoint_kw: float | None) -> None:
        self.is_still, self._power_kw = abs(power_kw - self._power_kw) < self._still_kw, power_kw
        if setpoint_kw:
            return
        # A unit that is released may charge by itself, and one that is not still may be ending a charge.
        could_be_draw = -power_kw <= self._most_kw or (setpoint_kw is not None and self.is_still)
        self.resting_kw = power_kw if power_kw < 0 and could_be_draw else 0.0
        if self.is_still and self._moved_kw < power_kw < self.kw + self._moved_kw:  # The draw has ended, or shrunk.
            self.add(-power_kw)

    def add(self, more_kw: float) -> None:
        kw = self.kw + more_kw
        self.kw, self.resting_kw = kw if kw > self._moved_kw else 0.0, 0.0

    def explains(self, power_kw: float, setpoint_kw: float) -> bool:
        """Say whether a change in the draw explains the power with no trial. It never explains a short discharge."""
        most_kw = self._most_kw - self.kw if setpoint_kw <= self._moved_kw else 0.0
        return -self.kw - self._moved_kw <= setpoint_kw - power_kw <= most_kw

    def could_explain(self, power_kw: float, setpoint_kw: float) -> bool:
        """Say whether a short discharge is worth a trial for a draw."""
        return 0 < setpoint_kw - power_kw <= 2 * self._most_kw

    def is_shown(self, before: tuple[float, float], power_kw: float, setpoint_kw: float) -> bool:
        """Say whether the power has moved just as far as the setpoint, from the power and the setpoint `before`."""
        moved_kw, told_kw = power_kw - before[0], setpoint_kw - before[1]
        return abs(moved_kw) > 2 * self._moved_kw and abs(moved_kw - told_kw) < self._moved_kw
