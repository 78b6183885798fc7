"""A unit or a meter that has failed is tried again, after waits that grow."""

from __future__ import annotations

from dataclasses import dataclass

from edge_agent.tuning import loop as tuning


@dataclass
class Retry:
    """Each wait is as long as the failure has lasted, so the waits double."""

    failed_s: float
    tried_s: float
    least_wait_s: float = tuning.FIRST_WAIT_S

    def is_due(self, now_s: float, urgent: bool) -> bool:
        wait_s = min(self.tried_s - self.failed_s, tuning.URGENT_WAIT_S if urgent else tuning.LONGEST_WAIT_S)
        return now_s - self.tried_s >= max(wait_s, self.least_wait_s)
