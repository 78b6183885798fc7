"""An amount that is renewed each day or window, and that setting the clock neither renews nor withholds."""

from __future__ import annotations

from typing import NamedTuple


class Ration(NamedTuple):
    """`turn` numbers the day or window. The `left` pair is the one that the clock last jumped away from."""

    turn: int
    used: float
    left_turn: int
    left_used: float

    def renewed(self, turn: int) -> Ration:
        """The clock has run on into `turn`."""
        return self._replace(turn=turn, used=0)

    def jumped(self, turn: int, just_used: float) -> Ration:
        """The clock was set, or the agent has started, in `turn`. `just_used` is known to be from the same true one."""
        if turn == self.left_turn:
            return Ration(turn, self.left_used + self.used, 0, 0)
        is_in_the_past = turn < self.turn and not 0 < self.left_turn < turn
        carried = self.used if is_in_the_past else min(just_used, self.used)
        return Ration(turn, carried, self.turn, self.used - carried)
