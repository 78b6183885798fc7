"""Applies what the user said of a file's series."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from edge_agent.errors import suggest
from edge_agent.load_files.hints import BadFile, Hints, Role, is_among
from edge_agent.load_files.series import ReadLog, Series
from edge_agent.load_files.words import Flow, Quantity

# Import comes last, so that it takes what the others leave of a column with row labels.
_ROLES: dict[Role, tuple[str, Quantity, Flow]] = {
    "export": ("--export", "active", "export"),
    "generation": ("--generation", "active", "generation"),
    "leading": ("leading", "reactive", "export"),
    "reactive": ("reactive", "reactive", "import"),
    "apparent": ("apparent", "apparent", "import"),
    "import": ("--column", "active", "import"),
}


def with_unique_names(found: list[Series]) -> list[Series]:
    counts, seen, named = Counter(each.name.casefold() for each in found), Counter[str](), []
    for each in found:
        seen[key := each.name.casefold()] += 1
        named.append(replace(each, name=f"{each.name} #{seen[key]}") if counts[key] > 1 else each)
    return named


def as_asked(found: list[Series], hints: Hints, log: ReadLog) -> list[Series]:
    """A series that the user named has the trait "asked". Other series that could have its role are left out."""
    rest = []
    for each in found:
        if is_among(each.names, hints.ignore):
            log.ignore(each.name, "as asked")
        else:
            rest.append(each)
    asked: list[Series] = []
    for role, (flag, quantity, flow) in _ROLES.items():
        for name in hints.names(role):
            matches = _matches(name, rest, flag, quantity, flow)
            asked += [_in_role(each, name, quantity, flow, hints, len(matches) > 1) for each in matches]
            rest = [each for each in rest if each not in matches]
    meters = {each.meaning.meter.partition("\n")[0] for each in asked if each.meaning.flow == "import"} - {""}
    kept = []
    for each in rest:
        is_of_another_meter = bool(meters and each.meaning.meter) and each.meaning.meter not in meters
        if _is_replaced(each, hints) or (is_of_another_meter and not hints.names("export")):
            log.ignore(each.name, "not chosen")
            if each.meaning.is_active and each.meaning.flow != "import" and (each.meaning.unit or each.meaning.flow):
                log.note(f"{each.name!r} is left out, and so is any export in it.")
        else:
            kept.append(each)
    return asked + kept


def _matches(name: str, found: list[Series], flag: str, quantity: Quantity, flow: Flow) -> list[Series]:
    matches = [each for each in found if is_among([each.name], [name])]
    matches = matches or [each for each in found if is_among(each.names, [name])]
    if not matches:
        names = [each.name for each in found[:30]]
        listed = f"use one of {', '.join(map(repr, names[:8]))}" if names else "give its heading or its number"
        raise BadFile(f"{flag}: it has no {name!r} left to choose: {suggest(name, names, listed)}")
    matches = [each for each in matches if (each.meaning.quantity or "active") == quantity] or matches
    return [each for each in matches if each.meaning.flow in (flow, None)] or matches


def _in_role(
    series: Series, name: str, quantity: Quantity, flow: Flow, hints: Hints, is_one_of_several: bool
) -> Series:
    meaning, unit = series.meaning, series.meaning.unit
    if unit and quantity == "active" and unit.quantity != "active":
        if not hints.unit:
            raise BadFile(f"{series.name!r} is in {unit.name}, not active power: choose another, or give --unit")
        unit = None
    # A column's name does not settle what its row labels mean.
    stays_unclear = is_one_of_several and "unclear" in meaning.traits and is_among(series.columns, [name])
    meaning = replace(
        meaning,
        quantity=quantity,
        flow=None if stays_unclear and flow == "import" else flow,
        unit=unit and unit.of(quantity),
        meter=f"{meaning.meter}\n{name}",  # Like meters, the series of several names are added up.
        traits=meaning.traits - {"share", "exporting_quadrant"} - (set() if stays_unclear else {"unclear"}),
    )
    return replace(series, meaning=meaning.having("asked", "certain"))


def _is_replaced(series: Series, hints: Hints) -> bool:
    meaning = series.meaning
    if meaning.quantity == "reactive":
        return bool(hints.names("reactive") or hints.names("leading"))
    if meaning.quantity == "apparent":
        return bool(hints.names("apparent"))
    if not meaning.is_active:
        return False
    if meaning.flow in ("export", "generation", "onsite"):
        return bool(hints.names("export") or hints.names("generation"))
    return bool(hints.names("import"))
