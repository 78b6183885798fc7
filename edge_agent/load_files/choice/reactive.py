"""Reactive power, from whatever the file has: kvar, kVA or a power factor. If it is unclear, only kVA is lost."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_agent.load_files.choice.candidate import TOLERANCE, Candidate, added, sum_of
from edge_agent.load_files.choice.relations import Ambiguous, addends
from edge_agent.load_files.series import Floats, ReadLog

KVA_TOLERANCE = 0.05
"""A meter adds kVA up by the second, so it reads a little more than a step's mean kW and kvar give."""


def reactive_kvar(candidates: list[Candidate], kw: Floats, export_kw: Floats, log: ReadLog) -> Floats | None:
    """Positive when lagging. `kw` is the import."""
    of = {
        quantity: [each for each in candidates if each.meaning.quantity == quantity]
        for quantity in ("reactive", "apparent", "power factor")
    }
    kvar, is_exporting = None, export_kw > kw
    try:
        kvar = _from_reactive(of["reactive"], log)
        apparent = addends([each for each in of["apparent"] if each.meaning.flow != "export"], log)
        # While the site exports, a meter's kVA may be that of the export.
        apparent = [replace(each, kw=np.where(is_exporting, kw, each.kw)) for each in apparent]
        if kvar is not None and apparent:
            _compare(kvar, apparent, kw, log)
        elif apparent:
            kvar = _from_kva(sum_of(apparent), apparent, kw, log)
        elif kvar is None and len(of["power factor"]) == 1:
            kvar = _from_power_factor(of["power factor"][0], kw, log)
    except Ambiguous as error:
        names = ", ".join(repr(each.name) for each in error.candidates[:8])
        outcome = "there is no kVA" if kvar is None else "they are not checked"
        log.note(f"It is not clear how {names} combine, so {outcome}: name the right one in a --layout file.")
    for each in (each for alike in of.values() for each in alike if each.name not in log.used):
        log.ignore(each.name, "not needed for kVA" if kvar is not None else "it does not give kVA for sure")
    if kvar is not None and (lacking := np.count_nonzero(np.isnan(kvar) & ~np.isnan(kw))):
        log.note(f"{lacking:,} steps have no reactive power, so their kVA is only their kW.")
    return kvar


def _from_reactive(reactive: list[Candidate], log: ReadLog) -> Floats | None:
    reactive = [each for each in reactive if not each.has("exporting_quadrant")]
    leading = [replace(each, kw=np.abs(each.kw)) for each in reactive if each.meaning.flow in ("export", "generation")]
    lagging = [each for each in reactive if each.meaning.flow in ("import", None)]
    signed = [each for each in reactive if each.meaning.flow == "net"]
    if signed and not (lagging and leading):
        lagging, leading = signed, []
    if not lagging:
        return None
    lagging, leading = addends(lagging, log), addends(leading, log)
    log.used |= {each.name: "reactive" for each in lagging} | {each.name: "leading reactive" for each in leading}
    return added([sum_of(lagging), -sum_of(leading)]) if leading else sum_of(lagging)


def _compare(kvar: Floats, apparent: list[Candidate], kw: Floats, log: ReadLog) -> None:
    computed, given = np.hypot(kw, kvar), sum_of(apparent)
    both = ~np.isnan(computed + given)
    if both.any() and np.isclose(computed[both].max(), given[both].max(), rtol=KVA_TOLERANCE):
        log.checks.append(f"The peak of {apparent[0].name!r} agrees with kW and kvar.")
    elif both.any():
        figures = f"{given[both].max():,.1f} kVA, and its kW and kvar give {computed[both].max():,.1f}"
        log.note(f"{apparent[0].name!r} peaks at {figures}: check the units against a bill.")


def _from_kva(kva: Floats, sources: list[Candidate], kw: Floats, log: ReadLog) -> Floats | None:
    rounding = sum(each.rounding_kw for each in sources)
    if (kva < kw * (1 - 2 * TOLERANCE) - rounding)[kva > 0].any() or not (kva > 0).any():
        log.note(f"{sources[0].name!r} is less than the active power, which cannot be: check the units.")
        return None
    log.used |= {each.name: str(each.meaning.quantity) for each in sources}
    log.note(f"Reactive power is worked out from {sources[0].name!r}, and taken to be lagging.")
    return np.asarray(np.sqrt((kva**2 - kw**2).clip(min=0)))


def _from_power_factor(factor: Candidate, kw: Floats, log: ReadLog) -> Floats | None:
    sizes = np.abs(factor.kw)
    sizes = sizes / 100 if np.nanmax(sizes) > 1 else sizes
    if np.nanmax(sizes) > 1 or np.nanmedian(sizes) < 0.3 or factor.meaning.phase:
        return None
    return _from_kva(kw / np.where(sizes > 0, sizes, np.nan), [factor], kw, log)
