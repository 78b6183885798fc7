"""Finds the prices that are missing, or that no market could have set. Sizes here are in euros for a kWh."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from edge_agent.price_files.series import HOUR_S, Fault, Floats, Origin, PriceHints, PriceSeries, clock_text
from edge_agent.price_files.timeline import Mask, Steps
from edge_agent.price_files.units import TYPICAL_EUR_PER_KWH, unit_in, units_per_euro

POSSIBLE = (-3.0, 30.0)
"""These lie beyond every market's floor and cap. Australia's are the widest, at about -0.6 and 13."""
USUAL = (0.001, 5.0)
"""True prices leave this range for hours, but not for most of a file."""
FAR = 20
"""A price so many times above or below the file's usual one may belong to a stretch at another scale."""
OTHER_SCALE = 400
"""The median of such a stretch is at least so many times off. A mistaken unit makes it about 1,000."""
JUMP = 100
"""True prices slide towards zero. A mistaken unit gets there in one step of at least this ratio."""
LONG_S = 20 * HOUR_S
"""Sun, wind or scarcity holds true prices at an extreme for less than this."""
NEWEST_S = 4 * HOUR_S
MOST = 0.6
"""The share of a stretch's prices that speaks for all of them."""
PLACEHOLDERS = (-999, -9999, -99_999, -999_999, 9999, 99_999, 999_999)
"""As they are written, whatever the unit. More nines may follow the decimal mark."""

Span = tuple[int, int]
"""A first row, and the row after the last."""


def checked(steps: Steps, origin: Origin, hints: PriceHints) -> PriceSeries:
    """Prices that cannot be true are taken out, and a fault stands in their place."""
    least, most = units_per_euro(hints.currency or origin.currency, hints.tariff_per_kwh)
    prices, is_bad, faults = steps.per_kwh, np.zeros(len(steps.per_kwh), bool), list(_gaps(steps))
    written = np.round(prices * unit_in(origin.unit).divisor, 6)

    def refuse(span: Span, problem: str) -> None:
        first, end = span
        is_bad[first:end] = True
        until = clock_text(steps.ends_s[end - 1] + steps.offsets_s[end - 1])
        message = f"from {steps.when(first)} to {until}, {problem}"
        faults.append(Fault(int(steps.starts_s[first]), int(steps.ends_s[end - 1]), message))

    fractions, wholes = np.modf(written)
    is_placeholder = np.isin(wholes, PLACEHOLDERS) & np.isin(np.abs(fractions).round(6), (0, 0.9, 0.99, 0.999))
    if origin.market == "AEMO":  # Generators there do bid such prices.
        is_placeholder &= ~np.isin(wholes, (-999, 9999))
    for span in _runs(is_placeholder):
        refuse(span, f"it has the placeholder {written[span[0]]:.10g}: give the real price")
    sizes = np.where(is_bad, 0.0, np.abs(prices))

    def judged(least: float, most: float) -> tuple[Mask, list[tuple[Span, bool]]]:
        is_impossible = ~is_bad & ((prices < POSSIBLE[0] * most) | (prices > POSSIBLE[1] * most))
        return is_impossible, _at_another_scale(steps, sizes, is_impossible, least, most)

    is_impossible, stretches = judged(least, most)
    if stretches and (own := _own_scale(sizes, least, most, origin, hints)):
        # The file is taken as it is written only if all of it is at that one scale.
        is_impossible_there, stretches_there = judged(min(least, own), max(most, own))
        if not stretches_there:
            is_impossible, stretches = is_impossible_there, []
            doubt = _doubt(float(np.median(sizes[sizes > 0])), own > most, origin)
            origin = origin._replace(notes=(*origin.notes, doubt), doubt=doubt, is_unusually_low=own <= most)
    for span, is_high in stretches:
        refuse(span, _scale_problem(float(np.median(sizes[slice(*span)])), is_high, origin, hints))
    for span in _runs(is_impossible & ~is_bad):
        refuse(span, f"a kWh costs {prices[span[0]]:,.6g}, which no market allows: correct that price, or its unit")
    good = steps.only(~is_bad)
    return PriceSeries(good.starts_s, good.ends_s, good.per_kwh, good.offsets_s, origin, tuple(sorted(faults)))


def _own_scale(sizes: Floats, least: float, most: float, origin: Origin, hints: PriceHints) -> float | None:
    """Return the units to a euro at which an unusual file would be usual, unless something contradicts that.

    High prices may be in yen, unless a currency or the tariff's other prices say otherwise. Low prices may be a long
    glut, unless they are low only because `prices_unit` has divided them.
    """
    median = float(np.median(sizes[sizes > 0]))
    is_scale_unknown = (hints.currency or origin.currency) in ("", "$") and not hints.tariff_per_kwh
    may_be_high = median > USUAL[1] * most and is_scale_unknown
    may_be_low = median < USUAL[0] * least and not (hints.unit and unit_in(hints.unit).divisor > 1)
    return median / TYPICAL_EUR_PER_KWH if may_be_high or may_be_low else None


def _doubt(median: float, is_high: bool, origin: Origin) -> str:
    about = np.format_float_positional(median, 3, fractional=False, trim="-")
    confirm = " If they are true, as in yen, set the tariff's currency." if is_high else " Nothing is traded on them."
    return (
        f"A kWh costs about {about} when read as {origin.unit!r}, which is unusually {'high' if is_high else 'low'}. "
        f"The prices are billed as they are.{confirm} If they are in another unit, set prices_unit."
    )


def _gaps(steps: Steps) -> Iterator[Fault]:
    for row in np.flatnonzero(steps.ends_s[:-1] < steps.starts_s[1:]):
        since = clock_text(steps.ends_s[row] + steps.offsets_s[row])
        message = f"from {since} to {steps.when(row + 1)}, it has no price: add the missing rows"
        yield Fault(int(steps.ends_s[row]), int(steps.starts_s[row + 1]), message)


def _runs(mask: Mask) -> list[Span]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _at_another_scale(
    steps: Steps, sizes: Floats, is_impossible: Mask, least: float, most: float
) -> list[tuple[Span, bool]]:
    """Each stretch, with whether it is too high. `least` and `most` are the currency's units to a euro."""
    if not (sizes > 0).any():
        return []
    floor, ceiling = USUAL[0] * least, USUAL[1] * most
    is_usual = (sizes >= floor) & (sizes <= ceiling)
    is_mostly_high = bool(np.median(sizes[sizes > 0]) > ceiling)
    is_mostly_low = np.quantile(sizes[sizes > 0], 0.9) < floor
    has_usual_hours = any(_lasts_s(steps, span) >= LONG_S / 2 for span in _runs(is_usual))
    if (is_mostly_high or is_mostly_low) and not has_usual_hours:
        return [((0, len(sizes)), is_mostly_high)]
    usual = float(np.median(sizes[is_usual] if is_usual.any() else sizes[sizes > 0]))

    def is_long(span: Span, least_s: float) -> bool:
        """The newest prices are the ones that are traded on, so a few hours of them are enough. One price is not."""
        first, end = span
        return end - first > 1 and _lasts_s(steps, span) >= (NEWEST_S if end == len(sizes) else least_s)

    def is_too_high(span: Span) -> bool:
        first, end = span
        jumps = first > 0 and sizes[first] > OTHER_SCALE * max(sizes[first - 1], usual / FAR)
        is_far_off = is_mostly_high or jumps or np.median(sizes[first:end]) > OTHER_SCALE * usual
        return bool(is_impossible[first:end].sum() > 1 or (is_far_off and is_long(span, LONG_S / 2)))

    def is_too_low(span: Span) -> bool:
        first, end = span
        edges = [(first - 1, first)] * (first > 0) + [(end, end - 1)] * (end < len(sizes))
        jumps = any(sizes[outside] > JUMP * sizes[inside] > 0 for outside, inside in edges)
        is_mostly_positive = np.mean(steps.per_kwh[first:end] > 0) > MOST  # A glut has as many zeros and negatives.
        is_far_off = np.median(sizes[first:end]) < usual / OTHER_SCALE
        return bool(jumps and is_mostly_positive and is_far_off and is_long(span, LONG_S))

    # The cheap hours between two high runs are at their scale too, so runs that are near each other are one stretch.
    is_high = sizes > (ceiling if is_mostly_high else FAR * usual)
    stretches: list[list[Span]] = []
    for span in _runs(is_high):
        if not stretches or steps.starts_s[span[0]] - steps.ends_s[stretches[-1][-1][1] - 1] >= LONG_S / 2:
            stretches.append([])
        stretches[-1].append(span)
    high = []
    for runs in stretches:
        whole = (runs[0][0], runs[-1][1])
        if any(map(is_too_high, runs)) or (is_high[slice(*whole)].mean() > MOST and is_too_high(whole)):
            high.append((whole, True))
    return high + [(span, False) for span in _runs(sizes < usual / FAR) if is_too_low(span)]


def _lasts_s(steps: Steps, span: Span) -> int:
    return int(steps.ends_s[span[1] - 1] - steps.starts_s[span[0]])


def _scale_problem(median: float, is_high: bool, origin: Origin, hints: PriceHints) -> str:
    if is_high:
        likely = "for a MWh, or in cents" if "kWh" in origin.unit else "a thousand times too high"
    else:
        likely = "divided by a thousand once too often" if "kWh" in origin.unit else "for a kWh"
    currency = ", or the tariff's currency if such prices are true in it" * (is_high and hints.currency in ("", "$"))
    about = np.format_float_positional(median, 3, fractional=False, trim="-")
    return (
        f"a kWh costs about {about} when read as {origin.unit!r}, so these prices seem to be {likely}: correct them, "
        f"or set prices_unit if the whole file is in another unit{currency}"
    )
