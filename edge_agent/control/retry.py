"""When something that is in doubt is tried again."""

from __future__ import annotations

from dataclasses import dataclass

from edge_agent.control import tuning


@dataclass
class Retry:
    """Each wait is as long as the doubt has lasted, so the waits double."""

    doubted_s: float
    tried_s: float
    least_wait_s: float = tuning.FIRST_WAIT_S

    def is_due(self, now_s: float, urgent: bool) -> bool:
        wait_s = min(self.tried_s - self.doubted_s, tuning.URGENT_WAIT_S if urgent else tuning.LONGEST_WAIT_S)
        return now_s - self.tried_s >= max(wait_s, self.least_wait_s)
