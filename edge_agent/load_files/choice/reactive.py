"""Reactive power, from whatever the file has: kvar, kVA or a power factor. A doubt costs only the kVA figures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from edge_agent.load_files.choice.candidate import TOLERANCE, Candidate, added, sum_of
from edge_agent.load_files.choice.relations import Ambiguous, addends
from edge_agent.load_files.series import Account, Floats

KVA_TOLERANCE = 0.05
"""A meter adds kVA up by the second, so it reads a little more than a step's mean kW and kvar give."""


def reactive_kvar(candidates: list[Candidate], kw: Floats, export_kw: Floats, account: Account) -> Floats | None:
    """Positive when lagging. `kw` is the import."""
    of = {
        quantity: [each for each in candidates if each.meaning.quantity == quantity]
        for quantity in ("reactive", "apparent", "power factor")
    }
    kvar, is_exporting = None, export_kw > kw
    try:
        kvar = _from_reactive(of["reactive"], account)
        apparent = addends([each for each in of["apparent"] if each.meaning.flow != "export"], account)
        # While the site exports, a meter's kVA may be that of the export.
        apparent = [replace(each, kw=np.where(is_exporting, kw, each.kw)) for each in apparent]
        if kvar is not None and apparent:
            _compare(kvar, apparent, kw, account)
        elif apparent:
            kvar = _from_kva(sum_of(apparent), apparent, kw, account)
        elif kvar is None and len(of["power factor"]) == 1:
            kvar = _from_power_factor(of["power factor"][0], kw, account)
    except Ambiguous as error:
        names = ", ".join(repr(each.name) for each in error.candidates[:8])
        outcome = "there is no kVA" if kvar is None else "they are not checked"
        account.note(f"It is not clear how {names} combine, so {outcome}: name the right one in a --layout file.")
    for each in (each for alike in of.values() for each in alike if each.name not in account.used):
        account.ignore(each.name, "not needed for kVA" if kvar is not None else "it does not give kVA for sure")
    if kvar is not None and (lacking := np.count_nonzero(np.isnan(kvar) & ~np.isnan(kw))):
        account.note(f"{lacking:,} steps have no reactive power, so their kVA is only their kW.")
    return kvar


def _from_reactive(reactive: list[Candidate], account: Account) -> Floats | None:
    reactive = [each for each in reactive if not each.has("exporting_quadrant")]
    leading = [replace(each, kw=np.abs(each.kw)) for each in reactive if each.meaning.flow in ("export", "generation")]
    lagging = [each for each in reactive if each.meaning.flow in ("import", None)]
    signed = [each for each in reactive if each.meaning.flow == "net"]
    if signed and not (lagging and leading):
        lagging, leading = signed, []
    if not lagging:
        return None
    lagging, leading = addends(lagging, account), addends(leading, account)
    account.used |= {each.name: "reactive" for each in lagging} | {each.name: "leading reactive" for each in leading}
    return added([sum_of(lagging), -sum_of(leading)]) if leading else sum_of(lagging)


def _compare(kvar: Floats, apparent: list[Candidate], kw: Floats, account: Account) -> None:
    ours, theirs = np.hypot(kw, kvar), sum_of(apparent)
    both = ~np.isnan(ours + theirs)
    if both.any() and np.isclose(ours[both].max(), theirs[both].max(), rtol=KVA_TOLERANCE):
        account.checks.append(f"The peak of {apparent[0].name!r} agrees with kW and kvar.")
    elif both.any():
        figures = f"{theirs[both].max():,.1f} kVA, and its kW and kvar give {ours[both].max():,.1f}"
        account.note(f"{apparent[0].name!r} peaks at {figures}: check the units against a bill.")


def _from_kva(kva: Floats, sources: list[Candidate], kw: Floats, account: Account) -> Floats | None:
    rounding = sum(each.rounding_kw for each in sources)
    if (kva < kw * (1 - 2 * TOLERANCE) - rounding)[kva > 0].any() or not (kva > 0).any():
        account.note(f"{sources[0].name!r} is less than the active power, which cannot be: check the units.")
        return None
    account.used |= {each.name: str(each.meaning.quantity) for each in sources}
    account.note(f"Reactive power is worked out from {sources[0].name!r}, and taken to be lagging.")
    return np.asarray(np.sqrt((kva**2 - kw**2).clip(min=0)))


def _from_power_factor(factor: Candidate, kw: Floats, account: Account) -> Floats | None:
    sizes = np.abs(factor.kw)
    sizes = sizes / 100 if np.nanmax(sizes) > 1 else sizes
    if np.nanmax(sizes) > 1 or np.nanmedian(sizes) < 0.3 or factor.meaning.phase:
        return None
    return _from_kva(kw / np.where(sizes > 0, sizes, np.nan), [factor], kw, account)
