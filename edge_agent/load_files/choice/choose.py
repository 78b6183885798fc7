"""From a file's series to its load. Each one is used, or ignored for a reason, or the file is refused."""

from __future__ import annotations

import numpy as np

from edge_agent.load_files.choice.candidate import Candidate, added, grouped, sum_of
from edge_agent.load_files.choice.directions import Directions, directions, no_import
from edge_agent.load_files.choice.named import as_asked, with_unique_names
from edge_agent.load_files.choice.reactive import reactive_kvar
from edge_agent.load_files.choice.units import in_kw
from edge_agent.load_files.daylight import zero_in_the_dark
from edge_agent.load_files.hints import BadFile, Hints, is_among
from edge_agent.load_files.quality import require_no_placeholder
from edge_agent.load_files.series import Floats, Form, Readings, ReadLog, Series, require_few
from edge_agent.load_files.tables.printed import check_summary
from edge_agent.load_files.timeline import Timeline, align

IMPOSSIBLE_KW = 1e7


def choose(found: list[Series], hints: Hints, log: ReadLog) -> Readings:
    require_few(len(found))
    for each in found:
        each.values[np.isin(each.values, hints.missing_values)] = np.nan
    found = [each for each in as_asked(with_unique_names(found), hints, log) if _is_measured(each, log)]
    step_s = _step_s(found)
    fine = [each for each in found if each.step_s == step_s]
    timeline, values = align(fine, hints)
    candidates = in_kw(dict(zip(fine, values, strict=True)), timeline.local_s, hints, log)
    chosen = directions([each for each in candidates if each.meaning.is_active], log)
    import_kw, export_kw = _flows_kw(chosen, hints, log)
    kvar = reactive_kvar(candidates, import_kw, export_kw, log)

    known = ~np.isnan(import_kw)
    timeline = timeline.at(known)
    kvar = None if kvar is None else kvar[known]
    gaps, form = _gaps(timeline, log), _form(chosen, log)
    readings = Readings(timeline.local_s, import_kw[known], export_kw[known], kvar, step_s, gaps, form, log)
    if readings.import_kw.max() >= IMPOSSIBLE_KW:
        raise BadFile(f"it would mean {readings.import_kw.max():,.0f} kW: check --unit and --column")
    for each in found:
        if each.step_s != step_s:
            check_summary(each, readings, hints)
    _note_suspect_zeros(readings, chosen, hints)
    if all(each.is_daylight_only and not each.has("certain") for each in chosen.imports):
        log.note("Its load flows only by daylight: check that it is not export or generation.")
    for name in log.used:
        log.ignored.pop(name, None)
    return readings


def _is_measured(series: Series, log: ReadLog) -> bool:
    if series.meaning.quantity == "other":
        log.ignore(series.name, "not electric power or energy that was measured")
    elif np.isnan(series.values).all():
        log.ignore(series.name, "it has no values")
    else:
        return True
    return False


def _step_s(found: list[Series]) -> int:
    """The shortest of the series that may be the load."""
    active = [each for each in found if each.meaning.is_active]
    loads = [each for each in active if each.meaning.flow in ("import", "net", None)]
    if not loads:
        raise no_import(active)
    step_s = min(each.step_s for each in loads)
    if 3600 % step_s:
        raise BadFile(f"its rows are {step_s / 60:g} minutes apart: download readings of an hour or less")
    return step_s


def _flows_kw(chosen: Directions, hints: Hints, log: ReadLog) -> tuple[Floats, Floats]:
    """Import, with NaN for a gap, and export."""
    for role, candidates in zip(("import", "export", "generation"), chosen, strict=True):
        for each in candidates:
            _require_plausible(each, hints)
            log.used[each.name] = role
        if len(candidates) > 1:
            log.note(f"These are added together as {role}: {', '.join(repr(e.name) for e in candidates[:8])}.")
    meters = grouped(chosen.imports, lambda each: each.meaning.meter.partition("\n")[0])
    signed = [_signed_kw(meter, log) for meter in meters]
    if chosen.generation:
        made_kw = [zero_in_the_dark(each.kw, each.local_s) for each in chosen.generation]
        signed = [added(signed) - np.abs(added(made_kw))]
    import_kw = added([kw.clip(min=0) for kw in signed])
    export_kw = np.nansum([(-kw).clip(min=0) for kw in signed], axis=0)
    if chosen.exports:
        own_kw = np.nansum([np.abs(each.kw) for each in chosen.exports], axis=0)
        is_lacking = np.isnan(sum_of(chosen.exports))
        if is_lacking.mean() < 0.25 and (lacking := np.count_nonzero(is_lacking & (import_kw == 0))):
            log.note(f"{lacking:,} steps with no import have no value for export, which is taken as none.")
        import_kw, export_kw = _balanced(chosen, import_kw, np.maximum(export_kw, own_kw), log)
        if _lists_only_what_flows(chosen, import_kw, own_kw):
            import_kw[np.isnan(import_kw) & (own_kw > 0)] = 0.0
    if np.isnan(import_kw).all():
        raise BadFile("it has no values for import: choose another --column, or download the consumption")
    return import_kw, export_kw


def _require_plausible(candidate: Candidate, hints: Hints) -> None:
    unit = candidate.meaning.unit
    if candidate.has("differenced") and unit and not unit.is_energy:
        fix = 'give --unit kWh or Wh, or values = "steps" in a --layout file'
        raise BadFile(f"{candidate.name!r} counts up like a meter's register, so it cannot be in {unit.name}: {fix}")
    if candidate.has("scaled") and hints.multiplier is None:
        fix = "give it, such as --multiplier 1000, or --multiplier 1 if there is none"
        raise BadFile(f"{candidate.name!r} seems to have a factor beside its unit: {fix}")
    require_no_placeholder(candidate.name, candidate.series.values, hints)


def _signed_kw(meter: list[Candidate], log: ReadLog) -> Floats:
    kw = sum_of(meter)
    is_named_import = all(each.meaning.flow == "import" and not each.has("netted") for each in meter)
    if is_named_import and (kw < 0).any() and not (kw > 0).any() and not meter[0].is_daylight_only:
        log.note(f"{meter[0].name!r} is never positive, so its minus sign is taken to mean import.")
        return -kw
    return kw


def _balanced(chosen: Directions, import_kw: Floats, export_kw: Floats, log: ReadLog) -> tuple[Floats, Floats]:
    """Where one phase only exports while another only imports, a utility's meter counts the balance."""
    importing = {each.meaning.phase: each.kw > 0 for each in chosen.imports}
    exporting = {each.meaning.phase: np.abs(each.kw) > 0 for each in chosen.exports}
    if "" in importing or importing.keys() != exporting.keys():
        return import_kw, export_kw
    are_opposed = np.any([importing[phase] & ~exporting[phase] for phase in importing], axis=0)
    are_opposed &= np.any([exporting[phase] & ~importing[phase] for phase in importing], axis=0)
    if are_opposed.any():
        log.note("Where one phase exports while another imports, only their balance counts, as on a bill.")
    both_kw = np.where(are_opposed, np.minimum(import_kw, export_kw), 0)
    return import_kw - both_kw, export_kw - np.nan_to_num(both_kw)


def _lists_only_what_flows(chosen: Directions, import_kw: Floats, export_kw: Floats) -> bool:
    """Some files give a step one direction alone, so an export with no import is no gap."""
    has_both = ~np.isnan(import_kw) & ~np.isnan(sum_of(chosen.exports))
    is_sparse = not (has_both & ((import_kw == 0) | (export_kw == 0))).any()
    import_span = np.flatnonzero(~np.isnan(import_kw))
    return is_sparse and bool(len(import_span)) and bool(export_kw[import_span[0] : import_span[-1]].any())


def _gaps(timeline: Timeline, log: ReadLog) -> list[tuple[int, int]]:
    if days := sorted({str(day) for day in timeline.local_s[timeline.is_second_pass].astype("M8[s]").astype("M8[D]")}):
        log.note(f"An hour repeats on {', '.join(days)}, when the clocks went back.")
    missing = timeline.missing_after()
    return [(int(timeline.local_s[row]) + timeline.step_s, int(missing[row])) for row in np.flatnonzero(missing > 0)]


def _form(chosen: Directions, log: ReadLog) -> Form:
    used = [each.series for each in (*chosen.imports, *chosen.exports)]
    for note in (note for each in used for note in each.form.notes):
        log.note(note)
    units = (each.form.unit_name or (each.meaning.unit.name if each.meaning.unit else "") for each in used)
    return used[0].form._replace(unit_name=" and ".join(dict.fromkeys(units)))


def _note_suspect_zeros(readings: Readings, chosen: Directions, hints: Hints) -> None:
    """A site that always draws a base load does not drop to exactly nothing, unless its supply fails."""
    is_zero = (readings.import_kw == 0) & (readings.export_kw == 0)
    if not is_zero.any() or is_zero.mean() > 0.5 or readings.export_kw.any() or is_among(["0"], hints.valid):
        return
    least_kw = readings.import_kw[~is_zero].min()
    if least_kw > 0.05 * readings.import_kw.mean() and least_kw > 10 * chosen.imports[0].rounding_kw:
        readings.log.note(
            f"The load is exactly zero in {is_zero.sum():,} of its steps, and otherwise at least {least_kw:,.4g} kW. "
            "If zero means a missing reading, give --missing-value 0."
        )
