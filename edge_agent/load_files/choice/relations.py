"""Reduces one direction's series to those that add up to it: no copy counts, and no part beside its total."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations, pairwise, permutations

import numpy as np

from edge_agent.load_files.choice.candidate import (
    TOLERANCE,
    Candidate,
    agree,
    are_opposed,
    grouped,
    never_below,
    never_overlap,
    rounding_of,
    span,
    sum_of,
    without,
)
from edge_agent.load_files.daylight import is_night
from edge_agent.load_files.series import ReadLog
from edge_agent.load_files.words import SECOND_CIRCUIT

MAX_PARTS_SEARCHED = 10
SAMPLE_STEPS = 100
CHECK_METER_TOLERANCE = 0.05
COARSE_SHARE = 0.001
"""Of its peak. A series that is rounded to more gives way to a finer copy."""
_COPY_TRAITS = {"total", "netted", "across_phases", "peak", "lowest", "grid", "differenced"}


class Ambiguous(Exception):
    """Nothing in the file says how these series combine."""

    def __init__(self, candidates: list[Candidate]) -> None:
        self.candidates = candidates


def addends(candidates: Sequence[Candidate], log: ReadLog) -> list[Candidate]:
    """The series that add up to one direction. Raises Ambiguous if the file does not show how they combine."""
    meters = [_of_one_meter(each, log) for each in grouped(candidates, lambda each: each.meaning.meter)]
    kept = [each for meter in meters for each in meter]
    if len(meters) > 1 and not all(each.has("certain") for each in kept):
        kept = _without_parts(kept, log)
        if _may_not_add_up(kept):
            raise Ambiguous(kept)
    return kept


def _of_one_meter(group: list[Candidate], log: ReadLog) -> list[Candidate]:
    group = _without_zeros(group, log)
    if not _are_phases(group):
        group = _without_copies(group, log)
    group = _without_parts(_without_extremes(group, log), log)
    if len(group) > 1 and not (_are_phases(group) or _are_bands(group) or _follow_each_other(group)):
        raise Ambiguous(group)
    return group


def _without_zeros(group: list[Candidate], log: ReadLog) -> list[Candidate]:
    """A series of zeros adds nothing, unless it alone has some steps, or is the one that the file calls the load."""
    used = [each for each in group if each.flows.any()] or [max(group, key=lambda each: each.known.sum())]
    covered, is_named = np.any([each.known for each in used], axis=0), any(each.meaning.flow for each in used)
    zeros = [each for each in group if each not in used and covered[each.known].all()]
    return without(group, [each for each in zeros if is_named or not each.meaning.flow], "all zero", log)


def _preference(candidate: Candidate) -> tuple[object, ...]:
    (first, last), unit = span(candidate.kw), candidate.meaning.unit
    return (
        round((last - first) / len(candidate.kw), 1),
        not candidate.has("differenced"),
        bool(candidate.meaning.flow),
        not candidate.has("peak") and not candidate.has("lowest"),
        candidate.rounding_kw <= COARSE_SHARE * np.nanmax(np.abs(candidate.kw)),
        bool(unit and unit.is_energy),
        not candidate.meaning.phase,
    )


def _without_copies(group: list[Candidate], log: ReadLog) -> list[Candidate]:
    kept: list[Candidate] = []
    for each in sorted(group, key=_preference, reverse=True):
        original = next((other for other in kept if _is_copy(each, other)), None)
        if original:
            log.ignore(each.name, f"the same as {original.name!r}")
            log.checks.append(f"{original.name!r} agrees with {each.name!r}.")
        else:
            kept.append(each)
    return [each for each in group if each in kept]


def _is_copy(one: Candidate, other: Candidate) -> bool:
    if one.meaning.phase and other.meaning.phase not in ("", one.meaning.phase):
        return False  # Balanced phases are alike, and still add up.
    first, last = span(other.kw)
    is_covered = one.known[first : last + 1].sum() >= 0.9 * one.known.sum()
    return (
        is_covered and agree(one.kw, other.kw, rounding_of([one, other])) and not _may_be_parallel_feeders(one, other)
    )


def _may_be_parallel_feeders(one: Candidate, other: Candidate) -> bool:
    """Two feeders that share a load are alike too. Only their names can show that one repeats the other."""
    named_as = [
        (each.meaning.unit, each.meaning.flow, each.meaning.phase, each.meaning.traits & _COPY_TRAITS)
        for each in (one, other)
    ]
    if named_as[0] != named_as[1] or (one.has("differenced") and other.has("differenced") and one.has("register")):
        return False
    is_unnamed = any(re.search(r"(block |#)\d+$", each.name) for each in (one, other))
    return not (is_unnamed and not np.nansum(np.abs(one.kw - other.kw)))


def _without_extremes(group: list[Candidate], log: ReadLog) -> list[Candidate]:
    """Leaves out each series whose name and values both show that it only describes another, as a maximum does."""
    for one, other in permutations(list(group), 2):
        if one in group and other in group and (reason := _relation(one, other)):
            group = without(group, [one], f"{reason} {other.name!r}", log)
    return group


def _relation(one: Candidate, other: Candidate) -> str | None:
    rounding, unit = rounding_of([one, other]), one.meaning.unit
    is_power = unit is not None and not unit.is_energy
    if one.has("peak") and not other.has("peak") and is_power and never_below(one.kw, other.kw, rounding):
        return "the highest power within each step of"
    if is_power and one.meaning.phase and not other.meaning.phase and one.meaning.traits & {"peak", "lowest"}:
        return "one phase's highest or lowest power, beside"
    if one.has("lowest") and never_below(other.kw, one.kw, rounding):
        return "the lowest power within each step of"
    if other.meaning.phase or other.has("band") or one.has("across_phases"):
        return None
    if one.has("netted") and not other.has("netted") and never_below(other.kw, one.kw, rounding):
        return "netted against the other direction, from"
    both = one.known & other.known
    has_same_numbers = re.findall(r"\d+", one.name) == re.findall(r"\d+", other.name)
    is_its_energy = has_same_numbers and other.meaning.unit and other.meaning.unit.is_energy
    if is_power and both.any() and not one.meaning.phase and (is_its_energy or other.has("differenced")):
        is_same_sum = np.isclose(one.kw[both].sum(), other.kw[both].sum(), rtol=5 * TOLERANCE)
        return "power at single moments, which comes to the energy of" if is_same_sum else None
    return None


def _without_parts(group: list[Candidate], log: ReadLog) -> list[Candidate]:
    for total in sorted(group, key=lambda each: -np.nansum(np.abs(each.kw))):
        while total in group and (parts := _parts_of(total, [each for each in group if each is not total])):
            log.checks.append(f"{total.name!r} is the sum of {', '.join(repr(part.name) for part in parts)}.")
            group = without(group, parts, f"a part of {total.name!r}", log)
    return group


def _parts_of(total: Candidate, others: list[Candidate]) -> list[Candidate]:
    others = [each for each in others if total.meaning.phase in ("", each.meaning.phase)]
    steps = np.flatnonzero(total.known)
    steps = steps[:: len(steps) // SAMPLE_STEPS + 1]
    samples = {each: np.nan_to_num(each.kw[steps]) for each in others}
    sizes = range(len(others), 1, -1) if len(others) <= MAX_PARTS_SEARCHED else [len(others)]
    for parts in (each for size in sizes for each in combinations(others, size)):
        rounding = rounding_of([total, *parts])
        errors = np.abs(sum(samples[each] for each in parts) - total.kw[steps])
        is_near = (errors <= rounding + 2 * TOLERANCE * np.abs(total.kw[steps])).mean() > 0.5
        if is_near and agree(total.kw, sum_of(parts), rounding) and _are_parts(total, parts):
            return list(parts)
    return []


def _are_parts(total: Candidate, parts: Sequence[Candidate]) -> bool:
    """A site's consumption is also the sum of its import and of its own solar power, and is not what is billed."""
    if all(each.meaning.phase or each.has("band") for each in parts):
        return True
    if any(each.is_daylight_only or (each.kw < 0).any() for each in parts):
        return False
    if any(each.has("grid") for each in parts) and not total.has("grid"):
        return False
    may_be_directions = never_overlap(parts) or any(are_opposed(a.kw, b.kw) for a, b in combinations(parts, 2))
    return not may_be_directions or all(each.meaning.flow for each in parts)


def _are_phases(group: list[Candidate]) -> bool:
    phases = grouped(group, lambda each: each.meaning.phase)
    return all(each[0].meaning.phase and (len(each) == 1 or _are_bands(each)) for each in phases)


def _are_bands(group: list[Candidate]) -> bool:
    """Tariff registers. Import and export alternate too, so their names must rule that out."""
    if len({(each.meaning.flow, each.meaning.unknown_labels) for each in group}) > 1 or not never_overlap(group):
        return False
    if all(each.has("band") for each in group):
        return True
    return differ_only_in_numbers(group) and all(each.meaning.flow and not each.is_daylight_only for each in group)


def differ_only_in_numbers(group: list[Candidate]) -> bool:
    return len({re.sub(r"\d+", "#", each.name) for each in group}) == 1


def _follow_each_other(group: list[Candidate]) -> bool:
    """As a table for each month does, under headings of its own."""
    spans = sorted(span(each.kw) for each in group)
    are_apart = all(earlier[1] < later[0] for earlier, later in pairwise(spans))
    return are_apart and not any(each.has("unclear") or each.is_daylight_only for each in group)


def _may_not_add_up(kept: list[Candidate]) -> bool:
    meters = {each.meaning.meter for each in kept}
    if len(meters) < 2:
        return False
    # Serial numbers may mix digits and letters. Words, as in "Main 1" and "Sub 2", may say that one is a part.
    wordings = {tuple(re.findall(r"\b[^\W\d]{3,}\b", meter)) for meter in meters}
    are_numbered = len(wordings) == 1 and all(any(map(str.isdigit, meter)) for meter in meters)
    if meters != {"", SECOND_CIRCUIT} and not are_numbered and not _follow_each_other(kept):
        return True
    if any(each.is_daylight_only and not each.has("grid") and not each.has("band") for each in kept):
        return not all(each.meaning.flow == "export" for each in kept)
    pairs = [(one, other) for one, other in permutations(kept, 2) if one.meaning.meter != other.meaning.meter]
    return SECOND_CIRCUIT not in meters and any(_may_be_counted_in(one, other, kept) for one, other in pairs)


def _may_be_counted_in(one: Candidate, main: Candidate, kept: list[Candidate]) -> bool:
    """Whether one may be the other's check meter, its meter for export, or its sub-meter."""
    both = one.known & main.known
    if np.abs(one.kw - main.kw)[both].sum() < CHECK_METER_TOLERANCE * np.abs(one.kw)[both].sum():
        return True
    if are_opposed(one.kw, main.kw) and not (one.has("grid") and main.has("grid")):
        return True
    # A sub-meter never reads more than its main meter, except by day, when PV may supply it.
    steps = both & is_night(one.local_s) if one.flows[is_night(one.local_s)].any() else both
    main_kw = sum_of([each for each in kept if each.meaning.meter == main.meaning.meter])
    return bool(one.flows.any()) and never_below(main_kw[steps], one.kw[steps], rounding_of([one, main]), in_share=0.95)
