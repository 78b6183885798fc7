"""A site with generation or a battery of its own, whose consumption is not what its meter bills."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from edge_agent.load_files.choice.advice import unclear_roles
from edge_agent.load_files.choice.candidate import (
    Candidate,
    agree,
    are_two_directions,
    flowing,
    never_below,
    rounding_of,
    sum_of,
)
from edge_agent.load_files.choice.relations import Ambiguous, addends, differ_only_in_numbers
from edge_agent.load_files.daylight import is_night
from edge_agent.load_files.series import Account, Floats

MAX_COMPARED = 4
ALWAYS = 0.95
"""A meter's two directions share some steps. A series that flows in this share of another's is not its opposite."""


def with_site_flows_marked(active: list[Candidate], account: Account) -> list[Candidate]:
    """Marks a battery as behind the meter. Beside the flow at the grid, marks the site's consumption too."""
    loads = flowing(active, "import", "net", None)
    storage = [each for each in active if each.has("storage") and not each.has("grid") and not each.has("asked")]
    if all(each in storage for each in loads):
        return active
    made = flowing(active, "generation", "onsite")
    grid = [each for each in flowing(active, "import", "net", None) if each.has("grid")]
    others = [each for each in flowing(active, "import", None) if each not in grid and not each.has("asked")]
    for one in [each for each in flowing(grid, None, "net") if (each.kw < 0).any()] if made or storage else ():
        if _is_reversed(one, [each for each in others if each not in storage], flowing(made, "generation"), storage):
            account.note(f"The other flows show that the minus sign of {one.name!r} means import.")
            active[active.index(one)] = grid[grid.index(one)] = replace(one, kw=-one.kw)
    consumption = [each for each in others if any(_is_consumption(each, one, bool(made)) for one in grid)]
    if grid and (storage or (made and consumption)):  # The file is from a monitor of all the site's flows.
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


def exported_generation(imports: list[Candidate], made: list[Candidate], account: Account) -> list[Candidate]:
    """Utilities call a meter's second direction generation. What a PV plant yields is partly used on the site."""
    generation = flowing(made, "generation")
    if not imports or not generation or (sum_of(imports) < 0).any() or _overlap(imports, sum_of(generation)) >= ALWAYS:
        return []
    name, is_yield, is_grid = generation[0].name, any(each.has("yield") for each in generation), imports[0].has("grid")
    if generation == made and not (is_yield and is_grid):
        if not (is_yield or is_grid) or are_two_directions(sum_of(imports), sum_of(generation)):
            account.note(f"{name!r} is taken as export. If it is all that the site generates, name it with --ignore.")
            return generation
        if not imports[0].has("asked"):
            raise unclear_roles(f"{name!r} could be export, or all that the site generates", [*imports, *generation])
    account.note(f"{name!r} is taken as all that the site generates, so the file does not give the export.")
    return []


def require_metered(imports: list[Candidate], exports: list[Candidate], made: list[Candidate]) -> None:
    """Consumption that never pauses for generation or export may be the site's own, and not what the meter took."""
    made, load_kw = [each for each in made if each.flows.any()], sum_of(imports)
    if not made or any(each.has("grid") for each in imports) or (load_kw < 0).any():
        return
    if _overlap(imports, sum_of([each for each in exports if each.flows.any()] or made)) < ALWAYS:
        return
    problem = f"{imports[0].name!r} could be what the meter took, or the site's consumption before its own supply"
    try:
        generation = addends(flowing(made, "generation"), Account())
    except Ambiguous as error:  # Inverters that differ only in their numbers add up.
        generation = error.candidates if differ_only_in_numbers(error.candidates) else []
    # A meter cannot import while the generation behind it exceeds the load.
    if generation and not any(each.has("storage") for each in made) and (np.abs(sum_of(generation)) > load_kw).any():
        raise unclear_roles(f"{problem}: say which", [*imports, *made, *exports], column=imports, generation=generation)
    raise unclear_roles(f"{problem}: say which", [*imports, *made, *exports])
