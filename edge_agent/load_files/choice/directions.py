"""Which active series are the import, and which the export."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.choice import advice
from edge_agent.load_files.choice.candidate import Candidate, agree, never_below, rounding_of, sum_of
from edge_agent.load_files.choice.relations import Unsettled, settle
from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.series import Account, Floats, Series, flag_text
from edge_agent.load_files.words import Flow

MAX_PAIRS = 50
ALWAYS = 0.95
"""A meter's two directions share some steps. A series that flows in this share of another's is not its opposite."""


class Directions(NamedTuple):
    """Each list is to be added up. Negative import is export."""

    imports: list[Candidate]
    exports: list[Candidate]
    generation: list[Candidate]
    """To be taken off the imports, which are then the site's own consumption."""


def directions(active: list[Candidate], account: Account) -> Directions:
    active = _without_phases(_without_shares([_signed_as_net(each) for each in active], account), account)
    imports, nets = _flowing(active, "import", None), _flowing(active, "net")
    exports, made = _flowing(active, "export"), _flowing(active, "generation", "onsite")
    if not imports and not nets:
        raise no_import([each.series for each in active])
    imports = _without_balances(imports, exports, account)
    imports = _without_site_consumption(imports, bool(made), account)
    try:
        imports, nets = settle(imports, account), settle(nets, account)
    except Unsettled as error:
        raise advice.rival_imports(error.rivals, exports) from error
    if generation := [each for each in made if each.has("asked")]:
        return Directions(imports or nets, [], generation)
    if imports and not exports:
        exports = _generation_as_export(imports, made)
    try:
        exports = settle(exports, account)
    except Unsettled as error:
        raise advice.rival_exports(error.rivals) from error
    made = [each for each in made if each not in exports]
    if nets:
        imports = _beside_a_net(imports, exports, nets, bool(made), account)
    elif not any(each.has("asked") for each in imports):
        _require_metered(imports, exports, made)
        _require_right_way_round(imports, exports)
    for each in made:
        account.ignore(each.name, "made or used on the site, behind the meter")
    return Directions(imports, exports, [])


def no_import(active: list[Series]) -> BadFile:
    if exports := [each for each in active if each.meaning.flow in ("export", "generation")]:
        problem = "it holds only export or generation, which is not the site's load: download the import (+A) too"
        return advice.refusal(problem, exports, [])
    return BadFile(
        "no column holds active power or energy that is imported: give --column, or download the consumption"
    )


def _flowing(candidates: list[Candidate], *flows: Flow | None) -> list[Candidate]:
    return [each for each in candidates if each.meaning.flow in flows]


def _signed_as_net(candidate: Candidate) -> Candidate:
    if candidate.meaning.flow == "import" and candidate.has("netted") and (candidate.kw < 0).any():
        return replace(candidate, series=replace(candidate.series, meaning=replace(candidate.meaning, flow="net")))
    return candidate


def _without_shares(active: list[Candidate], account: Account) -> list[Candidate]:
    shares = [each for each in active if each.has("share")]
    if not _flowing([each for each in active if each not in shares], "import", "net", None):
        return active
    for each in shares:
        account.ignore(each.name, "a share of the metered energy, as it is allotted afterwards")
    return [each for each in active if each not in shares]


def _without_phases(active: list[Candidate], account: Account) -> list[Candidate]:
    """While one phase exports and others import, a utility's meter counts only the balance."""
    phases = [each for each in _flowing(active, "import", "export") if each.meaning.phase]
    wholes = [each for each in active if not each.meaning.phase]
    if not _flowing(phases, "import") or not _flowing(phases, "export"):
        return active
    net_kw = sum_of(_flowing(phases, "import")) - np.abs(sum_of(_flowing(phases, "export")))
    pairs = [
        (one, other)
        for one, other in islice(product(_flowing(wholes, "import"), _flowing(wholes, "export")), MAX_PAIRS)
        if agree(one.kw - np.abs(other.kw), net_kw, rounding_of([one, other, *phases]))
    ]
    if not pairs:
        return active
    pair = min(pairs, key=lambda pair: (not pair[0].has("across_phases"), pair[0].has("netted"), np.nansum(pair[0].kw)))
    account.checks.append(f"The phases come to {pair[0].name!r} less {pair[1].name!r}.")
    dropped = [each for each in (*phases, *(each for other in pairs for each in other)) if each not in pair]
    for each in dropped:
        account.ignore(each.name, "counted in the balance of the phases")
    return [each for each in active if each not in dropped]


def _without_balances(imports: list[Candidate], exports: list[Candidate], account: Account) -> list[Candidate]:
    """Without a series of unknown name that is only the difference or the sum of the two directions."""
    kept = list(imports)
    for one, other in islice(product(_flowing(imports, "import"), exports), MAX_PAIRS):
        difference, total = one.kw - np.abs(other.kw), one.kw + np.abs(other.kw)
        for each in _flowing(kept, None):
            if any(agree(each.kw, kw, rounding_of([each, one, other])) for kw in (difference, -difference, total)):
                account.ignore(each.name, f"worked out from {one.name!r} and {other.name!r}")
                kept.remove(each)
    return kept


def _without_site_consumption(imports: list[Candidate], has_generation: bool, account: Account) -> list[Candidate]:
    """Beside generation, "consumption" is the site's own, and only what comes from the grid is billed."""
    from_grid = [each for each in _flowing(imports, "import") if each.has("grid")]
    kept = []
    for each in imports:
        if any(_is_consumption_behind(each, grid, has_generation) for grid in from_grid):
            account.ignore(each.name, "the site's own consumption, of which only the import is billed")
        else:
            kept.append(each)
    return kept


def _is_consumption_behind(load: Candidate, grid: Candidate, has_generation: bool) -> bool:
    if load.meaning.flow != "import" or load.has("grid") or load.has("asked") or load.meaning.unit != grid.meaning.unit:
        return False
    rounding = rounding_of([load, grid])
    if agree(load.kw, grid.kw, rounding) or not never_below(load.kw, grid.kw, rounding):
        return False
    return has_generation or bool((np.abs(load.kw - grid.kw) <= rounding).mean() > 0.25)  # The same by night.


def _overlap(imports: list[Candidate], other_kw: Floats) -> float:
    """In what share of the steps in which the other flows, the import does too."""
    import_kw = sum_of(imports)
    flows = (np.nan_to_num(other_kw) != 0) & ~np.isnan(import_kw)
    return float((import_kw[flows] > 0).mean()) if flows.any() else 0.0


def _generation_as_export(imports: list[Candidate], made: list[Candidate]) -> list[Candidate]:
    """Utilities call a meter's second direction generation."""
    generation = _flowing(made, "generation")
    if not generation or (sum_of(imports) < 0).any() or _overlap(imports, sum_of(generation)) >= ALWAYS:
        return []
    return generation


def _require_metered(imports: list[Candidate], exports: list[Candidate], made: list[Candidate]) -> None:
    """Consumption that never pauses for generation or export may be the site's own, and not what the meter took."""
    made = [each for each in made if np.nan_to_num(each.kw).any()]
    if not made or any(each.has("grid") for each in imports) or (sum_of(imports) < 0).any():
        return
    if _overlap(imports, sum_of([each for each in exports if np.nan_to_num(each.kw).any()] or made)) < ALWAYS:
        return
    generation = min(made, key=lambda each: each.meaning.flow != "generation")
    columns = flag_text("--column", [each.name for each in imports])
    own = (
        f"{columns} {flag_text('--generation', [generation.name])}",
        f"it is the site's own consumption: {generation.name!r} is taken off, and what is left over is export",
    )
    readings = [own, advice.reading(imports, exports, made)]
    if not exports:
        readings.append(advice.reading(imports, [generation], made))
    raise advice.refusal(
        f"{imports[0].name!r} could be what the meter took, or the site's consumption before its generation: say which",
        [each.series for each in (*imports, *made, *exports)],
        readings,
    )


def _require_right_way_round(imports: list[Candidate], exports: list[Candidate]) -> None:
    """A load that flows only by daylight, under a name that does not vouch for it, may be export."""
    load = imports[0]
    if len(imports) > 1 or load.has("certain") or (load.kw < 0).any():
        return
    is_night_export = any(np.nan_to_num(each.kw).any() and not each.is_daylight_only for each in exports)
    is_one_sided = not load.meaning.flow and any(each.has("point_of_view") for each in exports)
    if is_night_export and (load.is_daylight_only or is_one_sided):
        readings = [advice.reading(exports, imports, []), advice.reading(imports, exports, [])]
        sign = "the import flows only by daylight" if load.is_daylight_only else "nothing says who receives"
        problem = f"its import and its export may be swapped, since {sign}: say which is which"
        raise advice.refusal(problem, [each.series for each in (*imports, *exports)], readings)
    if load.has("grid") and load.meaning.flow:
        return
    is_unnamed = load.meaning.flow is None and load.name.lower() != "kw" and not exports
    if load.has("titled_export"):
        doubt = f"its title says that {load.name!r} is export"
    elif load.is_daylight_only and (is_unnamed or load.has("hinted_export")):
        doubt = f"{load.name!r} flows only by daylight, so it may be export or generation"
    else:
        return
    after_all = flag_text("--column", [load.name]), "it is the load after all, and none of it is export"
    raise advice.refusal(f"{doubt}: download the import (+A) too", [load.series], [after_all])


def _beside_a_net(
    imports: list[Candidate], exports: list[Candidate], nets: list[Candidate], has_generation: bool, account: Account
) -> list[Candidate]:
    """The series to take as import. A meter's own two directions come before their difference."""
    if not imports:
        return nets
    import_kw, net_kw, rounding = sum_of(imports), sum_of(nets), rounding_of([*imports, *exports, *nets])
    difference = import_kw - np.nan_to_num(np.abs(sum_of(exports))) if exports else import_kw
    if agree(net_kw, difference, rounding) or agree(-net_kw, difference, rounding):
        account.checks.append(f"{nets[0].name!r} is the import less the export.")
        for each in nets:
            account.ignore(each.name, "the import less the export")
        return imports
    if (not exports or has_generation) and never_below(import_kw, net_kw, rounding):
        for each in imports:
            account.ignore(each.name, f"counted in {nets[0].name!r}")
        return nets
    raise advice.rival_imports([*imports, *nets], exports, f"{nets[0].name!r} is not the import less the export, so ")
