"""A series on the file's time line, and the tests that compare one with another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_agent.load_files.meaning import Meaning, Trait
from edge_agent.load_files.series import Floats, Mask, Seconds, Series
from edge_agent.load_files.times import DAY_S

TOLERANCE = 0.01
"""Of a value, beyond its rounding, within which two are the same."""
OPPOSED_CORRELATION = -0.3
NIGHT_HOURS = (23, 0, 1, 2, 3)
NOON_HOURS = (10, 15.5)
"""When the sun may be highest, by the clock."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """`kw` is kvar or kVA for those quantities."""

    series: Series
    kw: Floats
    rounding_kw: float
    is_daylight_only: bool

    @property
    def name(self) -> str:
        return self.series.name

    @property
    def meaning(self) -> Meaning:
        return self.series.meaning

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.kw)

    def has(self, trait: Trait) -> bool:
        return trait in self.meaning.traits


def looks_solar(values: Floats, local_s: Seconds) -> bool:
    """Whether it is zero every night, and centred on noon."""
    hours, sizes = local_s % DAY_S / 3600, np.abs(values)
    at_night = sizes[np.isin(hours.astype(int), NIGHT_HOURS)]
    if np.nansum(at_night) > 0 or not np.nansum(sizes) or not len(at_night):
        return False
    return bool(NOON_HOURS[0] <= np.nansum(sizes * hours) / np.nansum(sizes) <= NOON_HOURS[1])


def rounding_of(candidates: Sequence[Candidate]) -> float:
    return sum(each.rounding_kw for each in candidates)


def agree(one: Floats, other: Floats, rounding_kw: float) -> bool:
    """At every step that both have, which must be most of the shorter one."""
    both = ~np.isnan(one + other)
    if not both.any() or 2 * both.sum() < min(np.count_nonzero(~np.isnan(each)) for each in (one, other)):
        return False
    one, other = one[both], other[both]
    largest = max(np.abs(one).max(), np.abs(other).max())
    # Whole numbers of a small load are coarse, and would agree with anything.
    slack = min(rounding_kw, largest / 4) + TOLERANCE * np.maximum(np.abs(one), np.abs(other)) + 1e-9
    return bool((np.abs(one - other) <= slack).all())


def never_below(upper: Floats, lower: Floats, rounding_kw: float) -> bool:
    both = ~np.isnan(upper + lower)
    return bool(both.any() and (upper[both] >= lower[both] - rounding_kw - TOLERANCE * np.abs(lower[both])).all())


def take_turns(candidates: Sequence[Candidate]) -> bool:
    """As tariff registers do. Two may share the step in which the band changes."""
    busy = np.sum([np.nan_to_num(each.kw) != 0 for each in candidates], axis=0)
    return bool(np.count_nonzero(busy > 1) <= 0.05 * len(busy))


def are_opposed(one: Floats, other: Floats) -> bool:
    """As import and export are: each is high while the other is low, and falls to almost nothing."""
    both = ~np.isnan(one + other)
    one, other = np.abs(one[both]), np.abs(other[both])
    if len(one) < 3 or any(each.min() >= 0.1 * each.max() or not each.std() for each in (one, other)):
        return False
    return bool(np.corrcoef(one, other)[0, 1] < OPPOSED_CORRELATION)


def span(values: Floats) -> tuple[int, int]:
    """Its first and last step."""
    known = np.flatnonzero(~np.isnan(values))
    return (int(known[0]), int(known[-1])) if len(known) else (0, -1)


def added(parts: Sequence[Floats]) -> Floats:
    """Of parts that run at the same time, a gap in one is a gap in the sum. Those that take turns fill each other's."""
    if len(parts) == 1:
        return parts[0]
    counts = np.sum([~np.isnan(part) for part in parts], axis=0)
    total = np.where(counts > 0, np.nansum(parts, axis=0), np.nan)
    for part in parts:
        first, last = span(part)
        own, inside = ~np.isnan(part), slice(first, last + 1)
        if (counts[own] > 1).sum() > own.sum() / 2 and own[inside].sum() > 0.75 * np.count_nonzero(counts[inside]):
            total[inside][~own[inside]] = np.nan
    return total


def sum_of(candidates: Sequence[Candidate]) -> Floats:
    return added([each.kw for each in candidates])
