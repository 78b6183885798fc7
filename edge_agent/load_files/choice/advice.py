"""The refusal of a file whose series can be read in several ways.

It offers ready flags only for a reading that the values bear out, since a user will paste whatever is offered.
"""

from __future__ import annotations

from collections.abc import Sequence

from edge_agent.load_files.choice.candidate import Candidate, are_two_directions
from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.series import a_few, flag_text

MAX_SHOWN = 12
_HOW_TO_NAME = (
    "Name the grid import with --column NAME, and the export with --export NAME. Repeat a flag for series that add up.",
    "If the column is the site's own consumption, name what the site generates with --generation NAME.",
    "A series that you do not name is left out, with any export in it.",
)


def unclear_roles(problem: str, shown: Sequence[Candidate], **offered: Sequence[Candidate]) -> BadFile:
    """Each keyword is a flag to offer, with the series that it names."""
    lines = [problem, *(f"  {each.name!r}: {a_few(each.series.values)}" for each in shown[:MAX_SHOWN])]
    if len(shown) > MAX_SHOWN:
        lines.append(f"  and {len(shown) - MAX_SHOWN} more")
    if offered:
        flags = (flag_text(f"--{flag}", [each.name for each in named]) for flag, named in offered.items())
        lines += ["The values fit this reading:", f"  {' '.join(flags)}", "To read the file in another way:"]
    return BadFile("\n".join([*lines, *_HOW_TO_NAME]))


def unclear_import(candidates: Sequence[Candidate], exports: Sequence[Candidate], why: str = "") -> BadFile:
    """`exports` are the series that are known to be export."""
    problem = f"{why}{len(candidates)} series could each be the load: give --column"
    by_day = [each for each in candidates if each.is_daylight_only]
    others = [each for each in candidates if not each.is_daylight_only]
    if len(by_day) == len(others) == 1 and not exports and are_two_directions(others[0].kw, by_day[0].kw):
        return unclear_roles(problem, candidates, column=others, export=by_day)
    return unclear_roles(problem, [*candidates, *exports])
