"""A file's load on one time line, whatever its format was."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from edge_agent.load_files.series import Account, Floats, Form, Seconds


class Readings(NamedTuple):
    """In order. `local_s` is the wall clock counted as if it were UTC, so an autumn hour is there twice."""

    local_s: Seconds
    import_kw: Floats
    export_kw: Floats
    kvar: Floats | None
    """Positive when lagging, and NaN where the file has none."""
    step_s: int
    gaps: list[tuple[int, int]]
    """Each one's start and its number of steps."""
    form: Form
    account: Account

    @property
    def net_kw(self) -> Floats:
        """Import where there is any, since that is billed."""
        return np.where(self.import_kw > 0, self.import_kw, 0.0 - self.export_kw)

    @property
    def kva(self) -> Floats | None:
        return None if self.kvar is None else np.hypot(self.import_kw, np.nan_to_num(self.kvar))
