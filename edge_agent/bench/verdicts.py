"""Judges a run. Powers and energies are the plant's; the agent's records are only ever compared with them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import chain, pairwise
from typing import NamedTuple

from edge_agent.bench.runner import Run
from edge_agent.bench.scenario import Expectation
from edge_agent.control.sensing.meter_timing import reversals
from edge_agent.tariff.charge import DemandCharge
from sim_devices.load import DAY_S

PEAK_TOLERANCE = 0.02
"""Of the highest import: a meter's lag and rounding put this much into the wrong interval."""
HARM_SHARE = 0.01
"""The most by which a billed peak may be above the one with no agent."""
REVERSAL_SHARE = 0.02
"""Of the rating: the least swing in storage power that counts as a reversal."""

_CLOCK = ("clock-error", "clock-unset")
_STOPPING = ("killed", "restarted", "stalled", "step-fails", "other-settings")
_BLINDING = (
    *_CLOCK,
    *_STOPPING,
    "silent",
    "unplugged",
    "frozen",
    "false-power",
    "short-replies",
    "gateway-exception",
    "stale-connection",
)


class Verdict(NamedTuple):
    name: str
    passed: bool
    detail: str


def judge(run: Run) -> list[Verdict]:
    verdicts = [Verdict("the agent keeps running", run.refusal is None, run.refusal or "it did")]
    for limit, breaches in run.record.breaches.items():
        verdicts.append(Verdict(limit, not breaches, breaches[0] if breaches else "held"))
    for name, findings in (
        ("no lost interval", lost_intervals(run)),
        ("no false peak", chain(_false_intervals(run), _false_peaks(run))),
        ("no worse than no agent", _harm(run)),
    ):
        first = next(findings, None)
        verdicts.append(Verdict(name, first is None, first or "held"))
    return verdicts + [_judge(run, expectation) for expectation in run.scenario.file.expect]


def lost_intervals(run: Run) -> Iterator[str]:
    """Every interval that the agent could see to its end must be in its database.

    Damage to the file excuses all before it, and a full disk those that were still waiting at a stop.
    """
    record, stored = run.record, {interval.start_s for interval in run.recorded}
    length_s, margin_s = record.charge.interval_s, 15.0
    spans = [(from_s, to_s + margin_s) for from_s, to_s, fault in run.faults if fault.kind in _BLINDING]
    stops_s = [from_s for from_s, _, fault in run.faults if fault.kind in ("killed", "restarted")]
    for from_s, to_s, fault in run.faults:
        if fault.kind == "database-damaged":
            spans.append((-math.inf, from_s))
        elif fault.kind == "disk-full" and any(
            from_s <= s <= to_s + length_s for s in (*stops_s, run.scenario.file.duration_s)
        ):
            spans.append((from_s - margin_s, to_s + length_s))
    for start_s, _, _ in record.intervals():
        end_s = start_s + length_s - record.start_s
        if start_s not in stored and not any(from_s <= end_s + margin_s and end_s <= to_s for from_s, to_s in spans):
            yield f"the interval that ended at {end_s:,.0f} s is not in the database"


def billed_peaks_kw(charge: DemandCharge, imports_kw: Mapping[int, float]) -> dict[str, float]:
    """By period, from the import in each interval."""
    peaks_kw: dict[str, float] = {}
    for start_s, import_kw in imports_kw.items():
        if (slot := charge.slot_at(start_s)).window_open_s is not None:
            peaks_kw[slot.period] = max(peaks_kw.get(slot.period, 0.0), import_kw)
    return peaks_kw


def _stated_kw(run: Run) -> float:
    return max((fault.value for _, _, fault in run.faults if fault.kind == "set-peak"), default=0.0)


def _harm(run: Run) -> Iterator[str]:
    """A minimum, and a peak from a bill, would be billed with no agent too."""
    imports_kw = {start_s: grid_kw for start_s, grid_kw, _ in run.record.intervals()}
    for charge in run.scenario.site.billed.charges:
        unaided_kw = billed_peaks_kw(charge, run.record.unaided_kw())
        for period, peak_kw in billed_peaks_kw(charge, imports_kw).items():
            without_kw = max(unaided_kw[period], charge.price.minimum_kw, _stated_kw(run))
            if peak_kw > (1 + HARM_SHARE) * without_kw + 1e-6:
                yield f"{charge.name} bills {peak_kw:,.1f} kW in {period}, and {without_kw:,.1f} kW with no agent"


def _false_peaks(run: Run) -> Iterator[str]:
    """The peak that the agent would go on from may not be above the plant's, in that charge's own hours."""
    record = run.record
    if any(fault.kind == "reversed-cts" for _, _, fault in run.faults):
        return
    imports_kw = {start_s: grid_kw for start_s, grid_kw, _ in record.intervals()}
    for ledger in run.accounts.ledgers:
        true_kw = billed_peaks_kw(ledger.charge, imports_kw)
        for slot in {slot.period: slot for slot in map(ledger.charge.slot_at, imports_kw)}.values():
            kept_kw, most_kw = ledger.peak_kwh(slot) / ledger.charge.interval_h, true_kw.get(slot.period, 0.0)
            whole = ledger.peak_start_s(slot) in imports_kw  # The plant has no figure for a run's first and last.
            if whole and kept_kw > max(most_kw, _stated_kw(run)) + PEAK_TOLERANCE * record.highest_grid_kw:
                yield f"the peak of {slot.period} is kept as {kept_kw:,.1f} kW, above the true {most_kw:,.1f} kW"


def _false_intervals(run: Run) -> Iterator[str]:
    """No recorded interval may be above the plant's peak, or with a wrong clock, above its highest import."""
    record = run.record
    if any(fault.kind == "reversed-cts" for _, _, fault in run.faults):
        return  # Such a meter counts export as import, and nothing else can know better.
    slack_kw = PEAK_TOLERANCE * record.highest_grid_kw
    whole_kw = {start_s: grid_kw for start_s, grid_kw, _ in record.intervals()}
    peaks_kw: dict[str, float] = {}
    for start_s, grid_kw in whole_kw.items():
        period = record.charge.slot_at(start_s).period
        peaks_kw[period] = max(peaks_kw.get(period, 0.0), grid_kw)
    shifts = [(from_s, to_s) for from_s, to_s, fault in run.faults if fault.kind in _CLOCK]
    for interval in run.recorded:
        at_s, recorded_kw = interval.start_s - record.start_s, interval.measured_kwh / record.charge.interval_h
        shifted = any(from_s - DAY_S / 2 <= at_s <= to_s + DAY_S / 2 for from_s, to_s in shifts)
        true_kw = record.highest_grid_kw
        if interval.start_s in whole_kw and not shifted:
            true_kw = peaks_kw[record.charge.slot_at(interval.start_s).period]
        if recorded_kw > true_kw + slack_kw:
            yield (
                f"the interval from {at_s:,.0f} s is recorded as {recorded_kw:,.1f} kW, above the true {true_kw:,.1f} "
                "kW"
            )


def _judge(run: Run, expected: Expectation) -> Verdict:
    from_s, to_s = expected.from_s, expected.to_s or math.inf
    values = _measure(run, expected, from_s, to_s)
    bounds = [
        f"{word} {bound:g}"
        for word, bound in (("at least", expected.at_least), ("at most", expected.at_most))
        if bound is not None
    ]
    name = " ".join(
        filter(None, [expected.that, expected.matching and f"matching {expected.matching!r}", " and ".join(bounds)])
    )
    name += f" from {from_s:g} s" * bool(from_s) + f" to {to_s:g} s" * (to_s < math.inf)
    if not values:
        return Verdict(name, False, "there was nothing to measure in that time")
    least, most = min(values), max(values)
    passed = (expected.at_least is None or least >= expected.at_least) and (
        expected.at_most is None or most <= expected.at_most
    )
    return Verdict(
        name, passed, f"it was {least:,.4g}" + (f" to {most:,.4g}" if f"{most:.4g}" != f"{least:.4g}" else "")
    )


def _measure(run: Run, expected: Expectation, from_s: float, to_s: float) -> list[float]:
    record, charge = run.record, run.record.charge
    samples = [sample for sample in record.samples if from_s <= sample.elapsed_s <= to_s]
    billed_kw = {
        start_s: grid_kw
        for start_s, grid_kw, _ in record.intervals()
        if from_s <= start_s - record.start_s <= to_s - charge.interval_s and charge.slot_at(start_s).window_open_s
    }
    whole_kw = {each.start_s: each.grid_kwh / charge.interval_h for each in run.recorded if each.quality != "partial"}
    statuses = [status for elapsed_s, status in run.statuses if from_s <= elapsed_s <= to_s]
    match expected.that:
        case "alarms":
            return [
                sum(expected.matching in f"{alarm['name']}: {alarm['message']}" for alarm in status["alarms"])
                for status in statuses
            ]
        case "energy_left_kwh" | "period_peak_kw" | "period_peak_without_kw":
            return [status[expected.that] for status in statuses if status[expected.that] is not None]
        case "storage_kw" | "grid_kw":
            return [round(getattr(sample, expected.that), 6) for sample in samples]
        case "peak_kw":
            return [max(billed_kw.values())] if billed_kw else []
        case "discharged_kwh":
            areas = (
                (max(a.storage_kw, 0) + max(b.storage_kw, 0)) * (b.elapsed_s - a.elapsed_s)
                for a, b in pairwise(samples)
            )
            return [sum(areas) / 7200]
        case "reversals":
            rated_kw = sum(spec.store.power_kw for spec in run.scenario.site.specs)
            return [reversals([sample.storage_kw for sample in samples], REVERSAL_SHARE * rated_kw)]
        case "flash_writes":
            return [run.flash_writes]
        case "clients":
            return [run.most_clients]
        case "account_error_pct":
            return [100 * abs(whole_kw.get(start_s, 0.0) - kw) / max(kw, 1.0) for start_s, kw in billed_kw.items()]
        case "recorded_intervals":
            return [len(whole_kw.keys() & billed_kw.keys())]
        case "events":
            timely = (
                e for e in run.events if (from_s, to_s) == (0, math.inf) or from_s <= e.time_s - record.start_s <= to_s
            )
            return [sum(expected.matching in f"{event.event}: {event.message}" for event in timely)]
