"""A series on the file's time line, and the tests that compare one with another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge_agent.load_files.daylight import looks_solar
from edge_agent.load_files.series import Floats, Mask, ReadLog, Seconds, Series
from edge_agent.load_files.words import Flow, Meaning, Trait

TOLERANCE = 0.01
"""Of a value, beyond its rounding, within which two are the same."""
OPPOSED_CORRELATION = -0.3
TOGETHER_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Candidate:
    """`kw` is kvar or kVA for those quantities."""

    series: Series
    kw: Floats
    rounding_kw: float
    local_s: Seconds

    @cached_property
    def is_daylight_only(self) -> bool:
        return looks_solar(self.kw, self.local_s)

    @property
    def name(self) -> str:
        return self.series.name

    @property
    def meaning(self) -> Meaning:
        return self.series.meaning

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.kw)

    @property
    def flows(self) -> Mask:
        return np.asarray(np.nan_to_num(self.kw) != 0)

    def with_flow(self, flow: Flow) -> Candidate:
        return replace(self, series=replace(self.series, meaning=replace(self.meaning, flow=flow)))

    def has(self, trait: Trait) -> bool:
        return trait in self.meaning.traits


def flowing(candidates: Sequence[Candidate], *flows: Flow | None) -> list[Candidate]:
    return [each for each in candidates if each.meaning.flow in flows]


def grouped(candidates: Sequence[Candidate], key: Callable[[Candidate], str]) -> list[list[Candidate]]:
    return [[each for each in candidates if key(each) == name] for name in dict.fromkeys(map(key, candidates))]


def without(candidates: list[Candidate], dropped: list[Candidate], reason: str, log: ReadLog) -> list[Candidate]:
    for each in dropped:
        log.ignore(each.name, reason)
    return [each for each in candidates if each not in dropped]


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
    margin = min(rounding_kw, largest / 4) + TOLERANCE * np.maximum(np.abs(one), np.abs(other)) + 1e-9
    return bool((np.abs(one - other) <= margin).all())


def never_below(upper: Floats, lower: Floats, rounding_kw: float, in_share: float = 1) -> bool:
    is_above = (upper >= lower - rounding_kw - TOLERANCE * np.abs(lower))[~np.isnan(upper + lower)]
    return bool(len(is_above) and is_above.mean() >= in_share)


def never_overlap(candidates: Sequence[Candidate]) -> bool:
    """As tariff registers do. Two may share the step in which the band changes."""
    busy = np.sum([each.flows for each in candidates], axis=0)
    return bool(np.count_nonzero(busy > 1) <= 0.05 * len(busy))


def are_opposed(one: Floats, other: Floats) -> bool:
    """As import and export are: each is high while the other is low, and falls to almost nothing."""
    both = ~np.isnan(one + other)
    one, other = np.abs(one[both]), np.abs(other[both])
    if len(one) < 3 or any(each.min() >= 0.1 * each.max() or not each.std() for each in (one, other)):
        return False
    return bool(np.corrcoef(one, other)[0, 1] < OPPOSED_CORRELATION)


def are_two_directions(import_kw: Floats, other_kw: Floats) -> bool:
    """Whether they hardly ever flow together. PV yield flows beside import for hours of each morning and evening."""
    together_kw = np.minimum(np.abs(import_kw), np.abs(other_kw))
    return bool(np.nansum(together_kw) < TOGETHER_SHARE * min(np.nansum(np.abs(kw)) for kw in (import_kw, other_kw)))


def span(values: Floats) -> tuple[int, int]:
    """Its first and last step."""
    known = np.flatnonzero(~np.isnan(values))
    return (int(known[0]), int(known[-1])) if len(known) else (0, -1)


def added(parts: Sequence[Floats]) -> Floats:
    """Of parts that run at the same time, a gap in one is a gap in the sum. Parts that alternate fill those gaps."""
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
