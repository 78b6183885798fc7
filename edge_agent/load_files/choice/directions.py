"""Which active series are the import and the export, and which flow behind the meter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.choice.candidate import (
    Candidate,
    agree,
    are_two_directions,
    flowing,
    never_below,
    rounding_of,
    sum_of,
    without,
)
from edge_agent.load_files.choice.relations import Ambiguous, addends, differ_only_in_numbers
from edge_agent.load_files.daylight import is_night, looks_solar, recurs
from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.series import Floats, ReadLog, Series, a_few, flag_text

MAX_PAIRS = 50
MAX_SHOWN = 12
_HOW_TO_NAME = (
    "Name the grid import with --column NAME, and the export with --export NAME. Repeat a flag for series that add up.",
    "If the column is the site's own consumption, name what the site generates with --generation NAME.",
    "A series that you do not name is left out, with any export in it.",
)
MAX_COMPARED = 4
ALWAYS = 0.95
"""A meter's two directions share some steps. A series that flows in this share of another's is not its opposite."""


class Directions(NamedTuple):
    """Each list is to be added up. Negative import is export."""

    imports: list[Candidate]
    exports: list[Candidate]
    generation: list[Candidate]
    """To be taken off the imports, which are then the site's own consumption."""


def directions(active: list[Candidate], log: ReadLog) -> Directions:
    active = [_directed_by_sign(each, active) for each in active]
    active = _with_site_flows_marked(_without_phases(_without_shares(active, log), log), log)
    imports, nets = flowing(active, "import", None), flowing(active, "net")
    exports, made = flowing(active, "export"), flowing(active, "generation", "onsite")
    if not imports and not nets:
        raise no_import([each.series for each in active])
    try:
        imports, nets = addends(_without_balances(imports, exports, log), log), addends(nets, log)
    except Ambiguous as error:
        raise _unclear_import(error.candidates, exports) from error
    if generation := [each for each in made if each.has("asked")]:
        return Directions(imports or nets, [], generation)
    try:
        exports = addends(exports or _exported_generation(imports, made, log), log)
    except Ambiguous as error:
        problem = f"{len(error.candidates)} series could each be the export: give --export"
        raise _unclear_roles(problem, error.candidates) from error
    made = [each for each in made if each not in exports]
    if nets:
        imports = _beside_a_net(imports, exports, nets, bool(made), log)
    elif not any(each.has("asked") for each in imports):
        _require_metered(imports, exports, made)
        _require_right_way_round(imports, exports)
    without(made, made, "made, stored or used on the site, behind the meter", log)
    return Directions([_right_way_up(imports[0], exports, log)] if len(imports) == 1 else imports, exports, [])


def _right_way_up(load: Candidate, exports: list[Candidate], log: ReadLog) -> Candidate:
    """Some inverters count import as negative. The export shows that for sure, and the time of day only suggests it."""
    positive_kw = load.kw.clip(min=0)
    if not ((load.kw < 0).any() and (load.kw > 0).any()):
        return load
    if exports and agree(positive_kw, np.nan_to_num(np.abs(sum_of(exports))), rounding_of([load, *exports])):
        log.note(f"The other flows show that the minus sign of {load.name!r} means import.")
        return replace(load, kw=-load.kw)
    if looks_solar(positive_kw, load.local_s) and (load.kw[is_night(load.local_s)] < 0).any():
        fix = "If its minus sign means import, give --multiplier -1."
        log.note(f"{load.name!r} imports only by day, and exports at night. {fix}")
    return load


def no_import(active: list[Series]) -> BadFile:
    if names := ", ".join([repr(each.name) for each in active if each.meaning.flow in ("export", "generation")][:8]):
        return BadFile(f"it holds only export or generation ({names}), and no load: download the import (+A) too")
    return BadFile("no column holds active power or energy that is imported: give --column, or download the import")


def _directed_by_sign(candidate: Candidate, active: list[Candidate]) -> Candidate:
    """A netted import that goes negative is the net flow. A series that is only negative flows against the load."""
    if not (candidate.kw < 0).any():
        return candidate
    if candidate.meaning.flow == "import" and candidate.has("netted"):
        return candidate.with_flow("net")
    if candidate.meaning.flow or (candidate.kw > 0).any() or candidate.meaning.traits & {"grid", "storage"}:
        return candidate
    loads = [each for each in flowing(active, "import", None) if (each.kw > 0).any() and not (each.kw < 0).any()]
    is_export = loads and all(are_two_directions(each.kw, candidate.kw) for each in loads)
    return candidate.with_flow("export") if is_export else candidate


def _without_shares(active: list[Candidate], log: ReadLog) -> list[Candidate]:
    shares = [each for each in active if each.has("share")]
    if not flowing([each for each in active if each not in shares], "import", "net", None):
        return active
    return without(active, shares, "a share of the metered energy, as it is allotted afterwards", log)


def _without_phases(active: list[Candidate], log: ReadLog) -> list[Candidate]:
    """While one phase exports and others import, a utility's meter counts only the balance."""
    phases = [each for each in flowing(active, "import", "export") if each.meaning.phase]
    wholes = [each for each in active if not each.meaning.phase]
    if not flowing(phases, "import") or not flowing(phases, "export"):
        return active
    net_kw = sum_of(flowing(phases, "import")) - np.abs(sum_of(flowing(phases, "export")))
    pairs = [
        (one, other)
        for one, other in islice(product(flowing(wholes, "import"), flowing(wholes, "export")), MAX_PAIRS)
        if agree(one.kw - np.abs(other.kw), net_kw, rounding_of([one, other, *phases]))
    ]
    if not pairs:
        return active
    pair = min(pairs, key=lambda pair: (not pair[0].has("across_phases"), pair[0].has("netted"), np.nansum(pair[0].kw)))
    log.checks.append(f"The phases come to {pair[0].name!r} less {pair[1].name!r}.")
    dropped = [each for each in (*phases, *(each for other in pairs for each in other)) if each not in pair]
    return without(active, dropped, "counted in the balance of the phases", log)


def _without_balances(imports: list[Candidate], exports: list[Candidate], log: ReadLog) -> list[Candidate]:
    """Leaves out a series of unknown name that is only the difference or the sum of the two directions."""
    for one, other in islice(product(flowing(imports, "import"), exports), MAX_PAIRS):
        difference, total = one.kw - np.abs(other.kw), one.kw + np.abs(other.kw)
        derived = [
            each
            for each in flowing(imports, None)
            if any(agree(each.kw, kw, rounding_of([each, one, other])) for kw in (difference, -difference, total))
        ]
        imports = without(imports, derived, f"worked out from {one.name!r} and {other.name!r}", log)
    return imports


def _require_right_way_round(imports: list[Candidate], exports: list[Candidate]) -> None:
    """A load that flows only by daylight may be export, unless its name rules that out."""
    load = imports[0]
    if len(imports) > 1 or load.has("certain") or (load.kw < 0).any():
        return
    exports_at_night = any(each.flows.any() and not each.is_daylight_only for each in exports)
    is_unnamed = load.meaning.flow is None and load.name.lower() != "kw" and not exports
    if exports_at_night and load.is_daylight_only:
        problem = "its import and its export may be swapped, since the import flows only by day: say which is which"
    elif exports_at_night and not load.meaning.flow and any(each.has("point_of_view") for each in exports):
        problem = "its import and its export may be swapped, since nothing says who receives: say which is which"
    elif load.has("grid") and load.meaning.flow:
        return
    elif load.has("titled_export"):
        problem = f"its title says that {load.name!r} is export: download the import (+A) too"
    elif load.is_daylight_only and (is_unnamed or load.has("hinted_export")):
        problem = f"{load.name!r} flows only by daylight, so it may be export or PV: download the import (+A) too"
    else:
        return
    raise _unclear_roles(problem, [load, *exports])


def _beside_a_net(
    imports: list[Candidate], exports: list[Candidate], nets: list[Candidate], has_generation: bool, log: ReadLog
) -> list[Candidate]:
    """The series to take as import. A meter's own two directions come before their difference."""
    if not imports:
        return nets
    import_kw, net_kw, rounding = sum_of(imports), sum_of(nets), rounding_of([*imports, *exports, *nets])
    difference = import_kw - np.nan_to_num(np.abs(sum_of(exports))) if exports else import_kw
    if agree(net_kw, difference, rounding) or agree(-net_kw, difference, rounding):
        log.checks.append(f"{nets[0].name!r} is the import less the export.")
        return without([*imports, *nets], nets, "the import less the export", log)
    if (not exports or has_generation) and never_below(import_kw, net_kw, rounding):
        return without([*imports, *nets], imports, f"counted in {nets[0].name!r}", log)
    raise _unclear_import([*imports, *nets], exports, f"{nets[0].name!r} is not the import less the export, so ")


def _unclear_roles(problem: str, shown: Sequence[Candidate], **offered: Sequence[Candidate]) -> BadFile:
    """Each keyword is a flag to offer, with its series. Users paste an offer, so the values must bear it out."""
    lines = [problem, *(f"  {each.name!r}: {a_few(each.series.values)}" for each in shown[:MAX_SHOWN])]
    if len(shown) > MAX_SHOWN:
        lines.append(f"  and {len(shown) - MAX_SHOWN} more")
    if offered:
        flags = (flag_text(f"--{flag}", [each.name for each in named]) for flag, named in offered.items())
        lines += ["The values fit this reading:", f"  {' '.join(flags)}", "To read the file in another way:"]
    return BadFile("\n".join([*lines, *_HOW_TO_NAME]))


def _unclear_import(candidates: Sequence[Candidate], exports: Sequence[Candidate], why: str = "") -> BadFile:
    """`exports` are the series that are known to be export."""
    problem = f"{why}{len(candidates)} series could each be the load: give --column"
    by_day = [each for each in candidates if each.is_daylight_only]
    others = [each for each in candidates if not each.is_daylight_only]
    if len(by_day) == len(others) == 1 and not exports and are_two_directions(others[0].kw, by_day[0].kw):
        switches_s = by_day[0].local_s[1:][np.diff(by_day[0].flows)]
        if len(switches_s) > 2 and recurs(switches_s).mean() < ALWAYS:  # Or else it may be a tariff period.
            return _unclear_roles(problem, candidates, column=others, export=by_day)
    return _unclear_roles(problem, [*candidates, *exports])


def _with_site_flows_marked(active: list[Candidate], log: ReadLog) -> list[Candidate]:
    """Marks a battery as behind the meter. Beside the flow at the grid, marks the site's consumption too."""
    loads, made = flowing(active, "import", "net", None), flowing(active, "generation", "onsite")
    storage = [each for each in active if each.has("storage") and not each.has("grid") and not each.has("asked")]
    if not made and all(each in storage for each in loads):
        return active
    grid = [each for each in loads if each.has("grid")]
    others = [each for each in flowing(active, "import", None) if each not in grid and not each.has("asked")]
    for one in [each for each in flowing(grid, None, "net") if (each.kw < 0).any()] if made or storage else ():
        if _is_reversed(one, [each for each in others if each not in storage], flowing(made, "generation"), storage):
            log.note(f"The other flows show that the minus sign of {one.name!r} means import.")
            active[active.index(one)] = grid[grid.index(one)] = replace(one, kw=-one.kw)
    consumption = [each for each in others if any(_is_consumption(each, one, bool(made)) for one in grid)]
    is_monitor = storage or (made and consumption)  # It lists all the site's flows.
    if is_monitor and any(not each.has("storage") for each in grid):
        consumption += [each for each in others if each.meaning.flow or not each.is_daylight_only]
    return [each.with_flow("onsite") if each in (*storage, *consumption) else each for each in active]


def _is_reversed(grid: Candidate, loads: list[Candidate], made: list[Candidate], storage: list[Candidate]) -> bool:
    """Some inverters count import as negative. The balance shows it: consumption = generation + battery + grid."""
    night, made_kw = is_night(grid.local_s), sum((np.nan_to_num(np.abs(each.kw)) for each in made), np.zeros(1))
    batteries_kw = [sum(kw) for kw in product(*((each.kw, -each.kw) for each in storage[:MAX_COMPARED]))]
    for load in loads[:MAX_COMPARED]:
        as_given, as_reversed = (
            min(np.nansum(np.abs(np.abs(load.kw) - made_kw - battery_kw - grid_kw)) for battery_kw in batteries_kw)
            for grid_kw in (grid.kw, -grid.kw)
        )
        if 4 * min(as_given, as_reversed) < max(as_given, as_reversed):
            return bool(as_reversed < as_given)
    return bool(made and np.nansum(grid.kw[night]) < 0 and np.median(made_kw[night]) < made_kw.mean() / 10)


def _is_consumption(load: Candidate, grid: Candidate, has_own_supply: bool) -> bool:
    rounding = rounding_of([load, grid])
    if agree(load.kw, grid.kw, rounding) or not never_below(load.kw, grid.kw, rounding, in_share=0.9):
        return False
    is_alike = load.meaning.flow == grid.meaning.flow == "import" and load.meaning.unit == grid.meaning.unit
    return has_own_supply or (is_alike and bool((np.abs(load.kw - grid.kw) <= rounding).mean() > 0.25))


def _overlap(imports: list[Candidate], other_kw: Floats) -> float:
    """In what share of the steps in which the other flows, the import does too."""
    import_kw = sum_of(imports)
    flows = (np.nan_to_num(other_kw) != 0) & ~np.isnan(import_kw)
    return float((import_kw[flows] > 0).mean()) if flows.any() else 0.0


def _exported_generation(imports: list[Candidate], made: list[Candidate], log: ReadLog) -> list[Candidate]:
    """Utilities call a meter's second direction generation. What a PV plant yields is partly used on the site."""
    generation = flowing(made, "generation")
    if not imports or not generation or (sum_of(imports) < 0).any() or _overlap(imports, sum_of(generation)) >= ALWAYS:
        return []
    name, is_yield, is_grid = generation[0].name, any(each.has("yield") for each in generation), imports[0].has("grid")
    if generation == made and not (is_yield and is_grid):
        if not (is_yield or is_grid) or are_two_directions(sum_of(imports), sum_of(generation)):
            log.note(f"{name!r} is taken as export. If it is all that the site generates, name it with --ignore.")
            return generation
        if not imports[0].has("asked"):
            raise _unclear_roles(f"{name!r} could be export, or all that the site generates", [*imports, *generation])
    log.note(f"{name!r} is taken as all that the site generates, so the file does not give the export.")
    return []


def _require_metered(imports: list[Candidate], exports: list[Candidate], made: list[Candidate]) -> None:
    """Consumption that never pauses for generation or export may be the site's own, and not what the meter took."""
    made, load_kw = [each for each in made if each.flows.any()], sum_of(imports)
    if not made or any(each.has("grid") for each in imports) or (load_kw < 0).any():
        return
    if _overlap(imports, sum_of([each for each in exports if each.flows.any()] or made)) < ALWAYS:
        return
    problem = (
        f"{imports[0].name!r} could be what the meter took, or the site's consumption before its own supply: say which"
    )
    try:
        generation = addends(flowing(made, "generation"), ReadLog())
    except Ambiguous as error:  # Inverters that differ only in their numbers add up.
        generation = error.candidates if differ_only_in_numbers(error.candidates) else []
    # A meter cannot import while the generation behind it exceeds the load.
    if generation and not any(each.has("storage") for each in made) and (np.abs(sum_of(generation)) > load_kw).any():
        raise _unclear_roles(problem, [*imports, *made, *exports], column=imports, generation=generation)
    raise _unclear_roles(problem, [*imports, *made, *exports])
