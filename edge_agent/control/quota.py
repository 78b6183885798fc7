"""A quota is renewed each day or window. Setting the clock neither renews it nor withholds it."""

from __future__ import annotations

from typing import NamedTuple


class Quota(NamedTuple):
    """`number` identifies the day or window. The `former` pair is of the one that the clock last jumped away from."""

    number: int
    used: float
    former_number: int
    former_used: float

    def renewed(self, number: int) -> Quota:
        """Return the quota after the clock has run on into day or window `number`."""
        return self._replace(number=number, used=0)

    def jumped(self, number: int, just_used: float) -> Quota:
        """Return the quota after the clock was set, or the agent has started, in day or window `number`.

        `just_used` is the part that is known to belong to the same true day or window.
        """
        if number == self.former_number:
            return Quota(number, self.former_used + self.used, 0, 0)
        is_in_the_past = number < self.number and not 0 < self.former_number < number
        carried = self.used if is_in_the_past else min(just_used, self.used)
        return Quota(number, carried, self.number, self.used - carried)
