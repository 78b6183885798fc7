"""A download in several parts: the files of a zip, or the sheets of a workbook."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from edge_agent.load_files import words
from edge_agent.load_files.hints import BadFile, Hints, NoReadings, is_among
from edge_agent.load_files.meaning import Meaning, meaning_of
from edge_agent.load_files.series import Account, Series, flag_text, joined, printable, require_few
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
            first, *rest = str(error).split("\n")
            leave_out = f" (to leave that part out, give {flag_text('--ignore', [name])})" * bool(by_part)
            raise BadFile("\n".join([f"in {name!r}, {first}{leave_out}", *rest]), error.line) from error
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
        if _has_rival_values(whole) or _interleave(list(group.values())):
            found += [_named_for_its_part(series, name, is_rival=True) for name, series in group.items()]
        elif len(group) == 1:
            found += [_named_for_its_part(series, name, is_rival=False) for name, series in group.items()]
        else:
            account.note(f"{whole.name!r} is joined from {len(group)} parts.")
            found.append(whole)
    return found


def _has_rival_values(series: Series) -> bool:
    order = np.argsort(series.elapsed_s, kind="stable")
    conflicts = (np.diff(series.elapsed_s[order]) == 0) & (np.abs(np.diff(series.values[order])) > 0)
    return bool(conflicts.sum() > REVISED_SHARE * len(order))


def _interleave(parts: list[Series]) -> bool:
    times_s = sorted((each.elapsed_s for each in parts if len(each.elapsed_s)), key=np.min)
    return any(interleave(*pair) for pair in pairwise(times_s))


def _named_for_its_part(series: Series, name: str, is_rival: bool) -> Series:
    """A part's name says what its series are only where their own headings do not tell them from another's."""
    meaning, said = series.meaning, meaning_of(series.labels[-1])
    if is_rival and meaning.flow in (None, "import"):
        meaning = replace(meaning, flow=said.flow) if said.flow else replace(meaning, flow=None).having("unclear")
    if said.quantity in ("reactive", "apparent") and (is_rival or not meaning.unit):
        meaning = Meaning(said.quantity, said.flow, said.unit).over(meaning)
    if said.flow in ("export", "generation") and not is_rival:
        meaning = meaning.having("hinted_export")
    return replace(series, name=f"{series.name} in {name}", meaning=meaning, labels=(*series.labels[:-1], series.name))
