"""Which active series are the import, and which the export."""

from __future__ import annotations

from itertools import islice, product
from typing import NamedTuple

import numpy as np

from edge_agent.load_files.choice.advice import unclear_import, unclear_roles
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
from edge_agent.load_files.choice.own_supply import exported_generation, require_metered, with_site_flows_marked
from edge_agent.load_files.choice.relations import Ambiguous, addends
from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.series import Account, Series

MAX_PAIRS = 50


class Directions(NamedTuple):
    """Each list is to be added up. Negative import is export."""

    imports: list[Candidate]
    exports: list[Candidate]
    generation: list[Candidate]
    """To be taken off the imports, which are then the site's own consumption."""


def directions(active: list[Candidate], account: Account) -> Directions:
    active = [_directed_by_sign(each, active) for each in active]
    active = with_site_flows_marked(_without_phases(_without_shares(active, account), account), account)
    imports, nets = flowing(active, "import", None), flowing(active, "net")
    exports, made = flowing(active, "export"), flowing(active, "generation", "onsite")
    if not imports and not nets:
        raise no_import([each.series for each in active])
    try:
        imports, nets = addends(_without_balances(imports, exports, account), account), addends(nets, account)
    except Ambiguous as error:
        raise unclear_import(error.candidates, exports) from error
    if generation := [each for each in made if each.has("asked")]:
        return Directions(imports or nets, [], generation)
    try:
        exports = addends(exports or exported_generation(imports, made, account), account)
    except Ambiguous as error:
        problem = f"{len(error.candidates)} series could each be the export: give --export"
        raise unclear_roles(problem, error.candidates) from error
    made = [each for each in made if each not in exports]
    if nets:
        imports = _beside_a_net(imports, exports, nets, bool(made), account)
    elif not any(each.has("asked") for each in imports):
        require_metered(imports, exports, made)
        _require_right_way_round(imports, exports)
    without(made, made, "made, stored or used on the site, behind the meter", account)
    return Directions(imports, exports, [])


def no_import(active: list[Series]) -> BadFile:
    if names := ", ".join([repr(each.name) for each in active if each.meaning.flow in ("export", "generation")][:8]):
        return BadFile(f"it holds only export or generation ({names}), and no load: download the import (+A) too")
    return BadFile("no column holds active power or energy that is imported: give --column, or download the import")


def _directed_by_sign(candidate: Candidate, active: list[Candidate]) -> Candidate:
    """A netted import that goes negative is the net flow. A series that is only negative flows against the load."""
    if not (candidate.kw < 0).any() or candidate.has("asked"):
        return candidate
    if candidate.meaning.flow == "import" and candidate.has("netted"):
        return candidate.with_flow("net")
    loads = [each for each in flowing(active, "import", None) if (each.kw > 0).any() and not (each.kw < 0).any()]
    if candidate.meaning.flow is None and not (candidate.kw > 0).any() and not candidate.has("grid"):
        is_export = bool(loads) and all(are_two_directions(each.kw, candidate.kw) for each in loads)
        return candidate.with_flow("export") if is_export and not candidate.has("storage") else candidate
    return candidate


def _without_shares(active: list[Candidate], account: Account) -> list[Candidate]:
    shares = [each for each in active if each.has("share")]
    if not flowing([each for each in active if each not in shares], "import", "net", None):
        return active
    return without(active, shares, "a share of the metered energy, as it is allotted afterwards", account)


def _without_phases(active: list[Candidate], account: Account) -> list[Candidate]:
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
    account.checks.append(f"The phases come to {pair[0].name!r} less {pair[1].name!r}.")
    dropped = [each for each in (*phases, *(each for other in pairs for each in other)) if each not in pair]
    return without(active, dropped, "counted in the balance of the phases", account)


def _without_balances(imports: list[Candidate], exports: list[Candidate], account: Account) -> list[Candidate]:
    """Leaves out a series of unknown name that is only the difference or the sum of the two directions."""
    for one, other in islice(product(flowing(imports, "import"), exports), MAX_PAIRS):
        difference, total = one.kw - np.abs(other.kw), one.kw + np.abs(other.kw)
        derived = [
            each
            for each in flowing(imports, None)
            if any(agree(each.kw, kw, rounding_of([each, one, other])) for kw in (difference, -difference, total))
        ]
        imports = without(imports, derived, f"worked out from {one.name!r} and {other.name!r}", account)
    return imports


def _require_right_way_round(imports: list[Candidate], exports: list[Candidate]) -> None:
    """A load that flows only by daylight may be export, unless its name rules that out."""
    load = imports[0]
    if len(imports) > 1 or load.has("certain") or (load.kw < 0).any():
        return
    exports_at_night = any(each.flows.any() and not each.is_daylight_only for each in exports)
    is_unnamed = load.meaning.flow is None and load.name.lower() != "kw" and not exports
    if exports_at_night and load.is_daylight_only:
        doubt = "its import and its export may be swapped, since the import flows only by daylight: say which is which"
    elif exports_at_night and not load.meaning.flow and any(each.has("point_of_view") for each in exports):
        doubt = "its import and its export may be swapped, since nothing says who receives: say which is which"
    elif load.has("grid") and load.meaning.flow:
        return
    elif load.has("titled_export"):
        doubt = f"its title says that {load.name!r} is export: download the import (+A) too"
    elif load.is_daylight_only and (is_unnamed or load.has("hinted_export")):
        doubt = f"{load.name!r} flows only by daylight, so it may be export or generation: download the import (+A) too"
    else:
        return
    raise unclear_roles(doubt, [load, *exports])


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
        return without([*imports, *nets], nets, "the import less the export", account)
    if (not exports or has_generation) and never_below(import_kw, net_kw, rounding):
        return without([*imports, *nets], imports, f"counted in {nets[0].name!r}", account)
    raise unclear_import([*imports, *nets], exports, f"{nets[0].name!r} is not the import less the export, so ")
