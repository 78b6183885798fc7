"""A download in several parts: the files of a zip, or the sheets of a workbook."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.daylight import looks_solar
from edge_agent.load_files.hints import BadFile, Hints, NoReadings, is_among
from edge_agent.load_files.meaning import Meaning, meaning_of
from edge_agent.load_files.series import Account, Series, joined, printable, require_few
from edge_agent.load_files.timeline import interleave

Part = tuple[str, Callable[[Account], list[Series]]]
"""Its name, and what reads it."""

REVISED_SHARE = 0.1
"""Parts that differ in more of their values than this share are not stretches of one series."""


def read_parts(parts: Iterable[Part], hints: Hints, account: Account) -> list[Series]:
    """Stretches of one series are joined. Series that cover the same times are named for their parts."""
    by_part: dict[str, list[Series]] = {}
    failure = NoReadings("it is empty: download it again")
    for raw_name, read in parts:
        name = printable(raw_name)
        if is_among([name], hints.ignore):
            account.ignore(name, "as asked")
            continue
        try:
            by_part[name] = by_part.get(name, []) + read(account)
        except NoReadings as error:
            account.ignore(name, "it has no interval readings")
            failure = NoReadings(f"in {name!r}, {error}")
        except BadFile as error:
            leave_out = "\nIf that part is not the site's load, name it with --ignore." * bool(by_part)
            raise BadFile(f"in {name!r}, {error}{leave_out}", error.line) from error
    if not by_part:
        raise failure
    if len(by_part) == 1:
        return next(iter(by_part.values()))
    shared_words = set.intersection(*(set(words.plain(name).split()) for name in by_part))
    alike: dict[tuple[str, Meaning, int], dict[str, Series]] = defaultdict(dict)
    for name, found in by_part.items():
        own_words = " ".join(word for word in words.without("download", name).split() if word not in shared_words)
        for series in found:
            if words.says("not_electricity", own_words) and not words.says("electricity", name):
                account.ignore(name, "not electricity")
            else:
                group = alike[series.name, series.meaning, series.step_s]
                group[name] = replace(series, labels=(*series.labels, name, own_words))
        require_few(len(alike))
    found = []
    for group in alike.values():
        whole = joined(list(group.values()))
        if len(group) == 1 or _are_different_series(whole, list(group.values())):
            found += [_named_for_its_part(series, name, len(group) > 1) for name, series in group.items()]
        else:
            account.note(f"{whole.name!r} is joined from {len(group)} parts.")
            found.append(whole)
    return found


def _are_different_series(whole: Series, parts: list[Series]) -> bool:
    """Whether parts under one heading contradict each other, fill each other's gaps, or switch to solar power."""
    order = np.argsort(whole.elapsed_s, kind="stable")
    conflicts = (np.diff(whole.elapsed_s[order]) == 0) & (np.abs(np.diff(whole.values[order])) > 0)
    times_s = sorted((each.elapsed_s for each in parts if len(each.elapsed_s)), key=np.min)
    if conflicts.sum() > REVISED_SHARE * len(order) or any(interleave(*pair) for pair in pairwise(times_s)):
        return True
    is_directed = whole.meaning.flow not in (None, "import") or "grid" in whole.meaning.traits
    return (
        not is_directed
        and whole.meaning.is_active
        and len({looks_solar(each.values, each.local_s) for each in parts}) > 1
    )


def _named_for_its_part(series: Series, name: str, is_one_of_several: bool) -> Series:
    """A part's name says what its series are only where their own headings do not tell them from another's."""
    meaning, said = series.meaning, meaning_of(series.labels[-1])
    if is_one_of_several and meaning.flow in (None, "import"):
        meaning = replace(meaning, flow=said.flow) if said.flow else replace(meaning, flow=None).having("unclear")
    if said.quantity in ("reactive", "apparent") and (is_one_of_several or not meaning.unit):
        meaning = Meaning(said.quantity, said.flow, said.unit).over(meaning)
    if said.flow in ("export", "generation") and not is_one_of_several:
        meaning = meaning.having("hinted_export")
    return replace(series, name=f"{series.name} in {name}", meaning=meaning, labels=(*series.labels[:-1], series.name))
