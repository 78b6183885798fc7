"""The refusal of a file that can be read in several ways: its candidates, and the flags for each reading."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

from edge_agent.load_files.choice.candidate import Candidate
from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.series import Series, a_few, flag_text

MAX_SHOWN = 8

Reading = tuple[str, str]
"""Flags, and what they mean."""


def refusal(problem: str, shown: Sequence[Series], readings: Sequence[Reading]) -> BadFile:
    lines = [problem, *(f"  {each.name!r}: {a_few(each.values)}" for each in shown[:MAX_SHOWN])]
    if len(shown) > MAX_SHOWN:
        lines.append(f"  and {len(shown) - MAX_SHOWN} more")
    lines += ["It can be read in these ways:"] * bool(readings)
    for flags, outcome in readings:
        lines += [f"  {flags}", f"      {outcome}"]
    return BadFile("\n".join(lines))


def reading(imports: Sequence[Candidate], exports: Sequence[Candidate], rivals: Sequence[Candidate]) -> Reading:
    """It names whichever of `rivals` it leaves out."""
    flags = [flag_text("--column", [each.name for each in imports]), flag_text("--export", [e.name for e in exports])]
    said = [f"{_listed(imports, ' + ')} is import"] + [f"{_listed(exports, ' + ')} is export"] * bool(exports)
    if left_out := [each for each in rivals if each not in (*imports, *exports)]:
        said.append(f"this leaves out {_listed(left_out, ', ')}, and any export in {'them' if left_out[1:] else 'it'}")
    return " ".join(filter(None, flags)), "; ".join(said)


def _listed(candidates: Sequence[Candidate], joint: str) -> str:
    more = f" and {len(candidates) - MAX_SHOWN} more" * (len(candidates) > MAX_SHOWN)
    return joint.join(repr(each.name) for each in candidates[:MAX_SHOWN]) + more


def rival_imports(rivals: Sequence[Candidate], exports: Sequence[Candidate], why: str = "") -> BadFile:
    """`exports` are those that are known to be."""
    likely = sorted(rivals, key=lambda each: (each.is_daylight_only, each.meaning.flow != "import"))[:MAX_SHOWN]
    readings = []
    if not exports:
        pairs = list(permutations(likely, 2))
        pairs = [(one, other) for one, other in pairs if other.meaning.flow != "import"] or pairs
        pairs.sort(key=lambda pair: (pair[0].is_daylight_only, not pair[1].is_daylight_only))
        readings += [reading([one], [other], rivals) for one, other in pairs[:MAX_SHOWN]]
    known = exports if len(exports) == 1 else []
    readings += [reading([each], known, rivals) for each in likely]
    if len(rivals) <= MAX_SHOWN:
        readings.append(reading(rivals, known, rivals))
    problem = f"{len(rivals)} series could each be the load: give --column, and --export for one that is export"
    return refusal(f"{why}{problem}", [each.series for each in rivals], readings)


def rival_exports(rivals: Sequence[Candidate]) -> BadFile:
    readings = [
        (flag_text("--export", [each.name]), f"this leaves out {_listed([r for r in rivals if r is not each], ', ')}")
        for each in rivals[:MAX_SHOWN]
    ]
    if len(rivals) <= MAX_SHOWN:
        readings.append((flag_text("--export", [each.name for each in rivals]), "they are added together"))
    problem = f"{len(rivals)} series could each be the export: give --export"
    return refusal(problem, [each.series for each in rivals], readings)
