"""When something that is in doubt is tried again."""

from __future__ import annotations

from dataclasses import dataclass

FIRST_WAIT_S = 10.0
URGENT_WAIT_S = 30.0
LONGEST_WAIT_S = 900.0


@dataclass
class Retry:
    """Each wait is as long as the doubt has lasted, so the waits double."""

    doubted_s: float
    tried_s: float
    least_wait_s: float = FIRST_WAIT_S

    def is_due(self, now_s: float, urgent: bool) -> bool:
        wait_s = min(self.tried_s - self.doubted_s, URGENT_WAIT_S if urgent else LONGEST_WAIT_S)
        return now_s - self.tried_s >= max(wait_s, self.least_wait_s)
