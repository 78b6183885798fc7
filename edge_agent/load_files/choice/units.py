"""Gives each series a unit, and turns its values into kW."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from edge_agent.load_files.choice.candidate import Candidate, agree, are_opposed
from edge_agent.load_files.daylight import looks_solar
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.numbers import last_digit
from edge_agent.load_files.series import Floats, ReadLog, Seconds, Series, to_kw
from edge_agent.load_files.words import ALL_UNITS, UNITS, Unit

Aligned = dict[Series, Floats]


def in_kw(values: Aligned, local_s: Seconds, hints: Hints, log: ReadLog) -> list[Candidate]:
    units = _stated_units(values, hints, log)
    loads = [each for each in units if _may_be_the_load(each)]
    lacking = [each for each in values if each not in units and each.meaning.quantity != "power factor"]
    if loads:
        lacking = [each for each in lacking if _is_relevant(each, loads, values, local_s, log)]
    for series in lacking:
        if unit := _unit_for(series, lacking, units, values, hints):
            units[series] = unit
        else:
            log.ignore(series.name, "nothing gives its unit")
    candidates = []
    for series, each in values.items():
        if series in units:
            factor = float(to_kw(np.ones(1), units[series], series.step_s)[0]) * (hints.multiplier or 1)
            series = replace(series, meaning=replace(series.meaning, unit=units[series]))
            candidates.append(Candidate(series, each * factor, last_digit(each) * abs(factor), local_s))
        elif series.meaning.quantity == "power factor":
            candidates.append(Candidate(series, each, 0.0, local_s))
    return candidates


def _may_be_the_load(series: Series) -> bool:
    meaning = series.meaning
    is_extreme = bool(meaning.traits & {"peak", "lowest"}) and not (meaning.unit and meaning.unit.is_energy)
    is_inward = meaning.is_active and meaning.flow in (None, "import", "net")
    return is_inward and (not is_extreme or "asked" in meaning.traits)


def _stated_units(values: Aligned, hints: Hints, log: ReadLog) -> dict[Series, Unit]:
    """--unit corrects the file's own unit only if the load has one, and no other series of it has the one given."""
    units = {each: each.meaning.unit for each in values if each.meaning.unit}
    loads = [units[each] for each in units if _may_be_the_load(each)]
    if hints.unit and loads and (given := UNITS[hints.unit.lower()]) not in loads:
        log.note(f"Its values are read as {given.name}, as asked, though it says {loads[0].name}.")
        units |= {each: given.of(unit.quantity) for each, unit in units.items() if unit.of("active") == loads[0]}
    if hints.reactive_unit:
        given = ALL_UNITS[hints.reactive_unit.lower()]
        units |= {each: given for each in values if each.meaning.quantity == "reactive"}
    return units


def _is_relevant(series: Series, loads: list[Series], values: Aligned, local_s: Seconds, log: ReadLog) -> bool:
    """Whether a series with no unit could change the answer, beside a load that has one."""
    own, meaning, steps_an_hour = values[series], series.meaning, 3600 / series.step_s
    factors = [form * prefix for form in (1, steps_an_hour, 1 / steps_an_hour) for prefix in (1, 1e3, 1e-3)]
    may_be_a_copy = meaning.is_active and meaning.flow in (None, "import") and "asked" not in meaning.traits
    for load in loads:
        if may_be_a_copy and any(_is_multiple(own, values[load], factor) for factor in factors):
            log.ignore(series.name, f"the same as {load.name!r}")
            log.checks.append(f"{load.name!r} agrees with {series.name!r}.")
            return False
    if meaning.names_a_series or meaning.traits & {"unclear", "total", "band"}:
        return True
    load_size = np.fmax.reduce([np.abs(values[each]) for each in loads])
    flows = np.nan_to_num(own) != 0
    # Export flows when nothing is imported, and another stretch of the load is where this one is not.
    may_fill_in = flows.any() and (not flows.all() or np.isnan(load_size).mean() > 0.1)
    if may_fill_in and ((np.nan_to_num(load_size[flows]) == 0).mean() > 0.3 or looks_solar(own, local_s)):
        return True
    if not (own < 0).any() and are_opposed(own, load_size):
        return True
    log.ignore(series.name, "no unit, and no sign that it is power or energy")
    return False


def _is_multiple(own: Floats, other: Floats, factor: float) -> bool:
    return bool(np.nan_to_num(own).any()) and agree(own, other * factor, last_digit(own) + last_digit(other) * factor)


def _unit_for(
    series: Series, lacking: list[Series], units: dict[Series, Unit], values: Aligned, hints: Hints
) -> Unit | None:
    quantity = series.meaning.quantity or "active"
    stated = [each for each in units if each.meaning.unit and each.meaning.is_active]
    stated = [each for each in stated if _may_be_the_load(each) or each.meaning.flow]
    has_stated_load = any(map(_may_be_the_load, stated))
    beside = {UNITS[hints.unit.lower()]} if hints.unit and not has_stated_load else {units[each] for each in stated}
    if len(beside) != 1:
        if quantity != "active":
            return None
        name = series.name.removeprefix("column ") if series.name.startswith("column ") else repr(series.name[:40])
        raise BadFile(f"nothing gives the unit of column {name}: give --unit kW, kWh, W or Wh")
    unit = beside.pop().of(quantity)
    if "differenced" in series.meaning.traits and len(lacking) > 1:
        return unit.as_energy(True)
    # Of two series in the ratio of an hour to a step, the smaller is energy and the larger is power.
    for other, factor in product(lacking, {series.step_s / 3600, 3600 / series.step_s} - {1}):
        if other is not series and _is_multiple(values[series], values[other], factor):
            return unit.as_energy(factor < 1)
    worded = series.meaning.traits & {"energy", "power"}
    if len(worded) != 1 or ("energy" in worded) == unit.is_energy or series.step_s == 3600:
        return unit
    # Its name says the other of the two. That is believed where another name shows that the file tells them apart.
    others = [each for each in values if each.meaning.is_active and each is not series]
    if any(each.meaning.traits & {"energy", "power"} == {"energy", "power"} - worded for each in others):
        return unit.as_energy(not unit.is_energy)
    return unit if quantity == "active" else None
