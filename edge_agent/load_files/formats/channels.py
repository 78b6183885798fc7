"""What the standard formats share: channels of readings, each with its own start, length and quality code."""

from __future__ import annotations

import sys
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.numbers import LARGEST
from edge_agent.load_files.quality import Flagged, Quality, gaps_in
from edge_agent.load_files.series import Form, ReadLog, Series
from edge_agent.load_files.words import Meaning

FIRST_S, LAST_S = 3e7, 7e9
"""About 1971 and 2190."""


class QualityField(NamedTuple):
    """The name that a format gives to a reading's quality, which `inspect` shows, and the meaning of its codes."""

    name: str
    codes: Mapping[str, Quality]


@dataclass
class Channel:
    rows: array[float] = field(default_factory=lambda: array("d"))
    """The value, the start and the end in UTC, and the offset from UTC, of each. With a NaN offset, times are local."""
    flags: list[str] = field(default_factory=list)
    unit: str = ""

    def add(self, value: float, start_s: float, end_s: float, flag: str, offset_s: float = 0) -> None:
        self.rows.extend((value, start_s, end_s, offset_s))
        self.flags.append(sys.intern(flag))

    def series(
        self, name: str, meaning: Meaning, form: Form, quality: QualityField, hints: Hints, log: ReadLog
    ) -> list[Series]:
        """One series, or none if its readings are longer than an hour."""
        values, starts_s, ends_s, offsets_s = np.array(self.rows).reshape(-1, 4).T
        lengths_s = ends_s - starts_s
        if not (lengths_s > 0).any() or np.nanmedian(lengths_s) > 3600:
            log.ignore(f"the long readings of {name}", "they last more than an hour")
            return []
        if not (
            np.isfinite(lengths_s) & (starts_s > FIRST_S) & (starts_s < LAST_S) & ~(np.abs(values) > LARGEST)
        ).all():
            raise BadFile(f"a reading of {name!r} has no time, or an impossible time or value: download it again")
        step_s, is_local = max(int(np.median(lengths_s)), 1), np.isnan(offsets_s).any()
        if ((lengths_s - step_s) % 3600 if is_local else lengths_s - step_s).any():
            raise BadFile(f"the readings of {name!r} are not all of one length: download a span with one")
        if meaning.quantity != "other" and any(self.flags):
            values[gaps_in(Flagged(quality.name, self.flags, np.abs(values), quality.codes), hints, log)] = np.nan
        local_s = (starts_s + np.nan_to_num(offsets_s)).astype(np.int64)
        return [Series(name, meaning, form, step_s, local_s, None if is_local else offsets_s.astype(np.int64), values)]
