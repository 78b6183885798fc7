"""Quality flags: which values count, which are gaps, and which the user must be asked about."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.series import Floats, Mask, ReadLog, a_few, flag_text, printable
from edge_agent.load_files.words import says

Quality = Literal["good", "estimated", "real zero", "missing", "unknown"]

MAX_FLAGS = 500
MAX_SHOWN = 6
FAR_OUT = 3
"""Times the highest of the other values."""
RARE_ZEROS = 0.2
"""Where fewer values than this share are zero, a flag that marks only zeros may mean "no reading"."""
_PLACEHOLDER = re.compile(r"-?(9{3,}(\.9+)?|3276[78]|65535|214748364[78]|4294967295)|-1")


class Flagged(NamedTuple):
    """`values` are the magnitudes of all that each flag is about."""

    heading: str
    flags: Sequence[str]
    values: Floats
    known: Mapping[str, Quality] = {}
    """The codes of a standard format."""
    is_remark: bool = False
    """Free text, which need not be understood unless it marks zeros."""


def gaps_in(flagged: Flagged, hints: Hints, log: ReadLog) -> Mask:
    numbers = {flag: n for n, flag in enumerate(dict.fromkeys(flagged.flags))}
    if len(numbers) > MAX_FLAGS:
        fix = f"give {flag_text('--ignore', [flagged.heading])} if none of them marks a missing value"
        raise BadFile(f"{flagged.heading!r} has more than the limit of {MAX_FLAGS} different flags: {fix}")
    index = np.fromiter(map(numbers.__getitem__, flagged.flags), np.int16, len(flagged.flags))
    has_value = ~np.isnan(flagged.values)
    marked = {flag: rows for flag, n in numbers.items() if len(rows := np.flatnonzero((index == n) & has_value))}
    qualities = {flag: flagged.known.get(flag) or _quality(flag, flagged) for flag in marked}
    commonest = max(marked, key=lambda flag: len(marked[flag]), default="")
    has_good_flag = any(flag and quality == "good" for flag, quality in qualities.items())
    is_usual_word = qualities.get(commonest) == "unknown" and not has_good_flag
    if is_usual_word and (len(marked) == 1 or flagged.values[marked[commonest]].any()):
        qualities[commonest] = "good"

    zero_count = np.count_nonzero(flagged.values == 0)
    usual_peak = flagged.values[marked[commonest]].max() if marked else 0
    marking_no_load = set()
    for flag, rows in marked.items():
        values = flagged.values[rows]
        are_zeros_rare = zero_count - len(rows) < RARE_ZEROS * (has_value.sum() - len(rows))
        if (are_zeros_rare and not values.any()) or values.min() > FAR_OUT * usual_peak > 0:
            marking_no_load.add(flag)
        if is_among([flag], (*hints.missing, *hints.valid)):
            qualities[flag] = "missing" if is_among([flag], hints.missing) else "good"
        elif flag in marking_no_load - {commonest, *flagged.known} and qualities[flag] in ("good", "estimated"):
            qualities[flag] = "unknown"
    if unknown := [flag for flag, quality in qualities.items() if quality == "unknown"][:MAX_SHOWN]:
        lines = [f"{printable(flagged.heading)!r} has flags whose meaning is not known: look up what each one means"]
        for flag in unknown:
            lines.append(f"  {printable(flag)!r} marks {len(marked[flag]):,}: {a_few(flagged.values[marked[flag]])}")
        if likely_gaps := [flag for flag in unknown if flag in marking_no_load]:
            lines += ["The values fit this reading:", f"  {flag_text('--missing', likely_gaps)}"]
        lines.append("Name a flag that marks a gap with --missing FLAG, and one whose values count with --valid FLAG.")
        raise BadFile("\n".join(lines))

    gaps = np.zeros(len(index), bool)
    for flag, rows in marked.items():
        gaps[rows] = qualities[flag] == "missing"
        if qualities[flag] != "good":
            outcome = "are gaps" if qualities[flag] == "missing" else "count as they stand"
            log.note(f"Values flagged {printable(flag)!r} {outcome}.")
    log.used.setdefault(printable(flagged.heading), "quality flags")
    return gaps


def _quality(flag: str, flagged: Flagged) -> Quality:
    if not flag or flag == "-":
        return "good"
    if says("yes", flag) or says("no", flag):  # The heading asks the question.
        if says("flag_estimated", flagged.heading):
            return "estimated" if says("yes", flag) else "good"
        if says("flag_missing", flagged.heading):
            return "missing" if says("yes", flag) else "good"
        if says("flag_validity", flagged.heading):
            return "good" if says("yes", flag) else "missing"
    if says("flag_missing", flag):
        is_denied = says("negation", flag) and says("flag_fault", flag)
        return "unknown" if is_denied or says("flag_estimated", flag) else "missing"
    if says("flag_real_zero", flag):
        return "real zero"
    if says("negation", flag) and not flagged.is_remark:
        return "unknown"
    if says("flag_estimated", flag):
        return "estimated"
    return "good" if says("flag_good", flag) or says("band", flag) or flagged.is_remark else "unknown"


def require_no_placeholder(name: str, values: Floats, hints: Hints) -> None:
    """Loggers write -999, 99999 or a register's highest number for no reading."""
    for extreme in (np.nanmin(values, initial=0), np.nanmax(values, initial=0)):
        text, rest = f"{extreme:.15g}", np.abs(values[(values != extreme) & ~np.isnan(values)])
        is_far_out = abs(extreme) > FAR_OUT * rest.max(initial=0) > 0
        is_lone_negative = extreme < 0 and not ((values < 0) & (values != extreme)).any() and rest.all()
        if _PLACEHOLDER.fullmatch(text) and (is_far_out or is_lone_negative) and not is_among([text], hints.valid):
            fix = f"give --missing-value {text} if it does, or --valid {text} if it was measured"
            raise BadFile(f"{name!r} has the value {text}, which may stand for no reading: {fix}")
