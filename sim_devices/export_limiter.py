"""PV that may not export. Its own controller throttles it to the load, and so takes up each step of the storage."""

from __future__ import annotations

import math
from dataclasses import dataclass

STEP_S = 0.25
"""The PV's output is constant for at most this long."""


@dataclass
class ExportLimiter:
    available_kw: float
    import_kw: float = 5.0
    """It holds the site's import here, as far as the PV allows."""
    time_constant_s: float = 3.0
    pv_kw: float = 0.0

    def follow(self, grid_kw: float, elapsed_s: float) -> None:
        """Move the PV's output as a first-order lag, after `elapsed_s` at an import of `grid_kw`."""
        wanted_kw = min(max(self.pv_kw + grid_kw - self.import_kw, 0.0), self.available_kw)
        self.pv_kw += (wanted_kw - self.pv_kw) * (1 - math.exp(-elapsed_s / self.time_constant_s))
