"""What the bench writes: a summary, a plot and JUnit XML."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from edge_agent.bench.runner import Run
from edge_agent.bench.verdicts import Verdict

MAX_MARKED_FAULTS = 12
_JUNIT_NAMES = {"energy cap": "energy c"}
"""Programs know a check by the name under which it was released."""


def summary(run: Run, verdicts: Sequence[Verdict], without: str | None) -> str:
    scenario = run.scenario
    names = ["meter", *(spec.name for spec in scenario.site.specs)]
    devices = zip(names, scenario.site.devices, scenario.real, strict=True)
    lines = [f"{scenario.name}: {scenario.file.title}".removesuffix(": ")]
    lines.append(
        "  "
        + ", ".join(f"{'real' if real else 'simulated'} {name} ({table.profile.name})" for name, table, real in devices)
    )
    if without:
        lines.append(f"  The guard {without} is switched off.")
    for verdict in verdicts:
        line = f"  {'pass' if verdict.passed else 'FAIL'}  {verdict.name}: {verdict.detail}"
        lines.append(textwrap.fill(line, 110, subsequent_indent=" " * 10))
    failed = sum(not verdict.passed for verdict in verdicts)
    lines.append(f"  FAILED {failed} of {len(verdicts)} checks" if failed else f"  Passed all {len(verdicts)} checks")
    return "\n".join(lines)


def write_junit(path: Path, results: Sequence[tuple[str, Sequence[Verdict]]]) -> None:
    def counts(verdicts: Sequence[Verdict]) -> dict[str, str]:
        return {"tests": str(len(verdicts)), "failures": str(sum(not verdict.passed for verdict in verdicts))}

    root = ElementTree.Element("testsuites", counts([verdict for _, verdicts in results for verdict in verdicts]))
    for name, verdicts in results:
        suite = ElementTree.SubElement(root, "testsuite", {"name": _xml_text(name), **counts(verdicts)})
        for verdict in verdicts:
            check = _JUNIT_NAMES.get(verdict.name, verdict.name)
            case = ElementTree.SubElement(suite, "testcase", classname=_xml_text(name), name=check)
            if not verdict.passed:
                ElementTree.SubElement(case, "failure", message=_xml_text(verdict.detail))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _xml_text(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def write_plot(path: Path, run: Run, passed: bool) -> None:
    from matplotlib.figure import Figure

    record, scenario = run.record, run.scenario
    figure = Figure(figsize=(10, 6), layout="constrained")
    power, charge = figure.subplots(2, 1, sharex=True, height_ratios=(4, 1))
    times_s = [sample.elapsed_s for sample in record.samples]
    for field, label, colour in (
        ("load_kw", "Load", "#888888"),
        ("grid_kw", "Grid", "#0072b2"),
        ("storage_kw", "Storage", "#e69f00"),
    ):
        power.plot(
            times_s, [getattr(sample, field) for sample in record.samples], color=colour, label=label, linewidth=1.2
        )
    if means := list(record.intervals()):
        starts_s = [start_s + scenario.site.charge[0].offset_s - record.start_s for start_s, _, _ in means]
        ends_s = [start_s + record.charge.interval_s for start_s in starts_s]
        power.hlines(
            [kw for _, kw, _ in means],
            starts_s,
            ends_s,
            color="black",
            linestyle="--",
            linewidth=1,
            label="Interval's mean import",
        )
    labelled: set[str] = set()
    for from_s, to_s, fault in run.faults[:MAX_MARKED_FAULTS]:
        to_s = min(to_s, scenario.file.duration_s)
        power.axvspan(from_s, to_s, facecolor="#d55e0018", edgecolor="#d55e00", linewidth=0.6)
        if fault.kind not in labelled:
            place = (from_s, 0.99 - 0.045 * len(labelled))
            power.annotate(
                f" {fault.kind}", place, xycoords=("data", "axes fraction"), va="top", color="#a04000", fontsize=9
            )
            labelled.add(fault.kind)
    power.margins(y=0.18)
    power.set_ylabel("kW")
    verdict = "passed" if passed else "FAILED"
    source = "with a real device" if any(scenario.real) else "simulated"
    power.set_title(f"{scenario.name}: {verdict} ({source})", loc="left", parse_math=False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    charge.plot(times_s, [sample.soc_pct for sample in record.samples], color="#009e73")
    charge.set(ylabel="% full", xlabel="Seconds from the start", ylim=(0, 105), xlim=(0, scenario.file.duration_s))
    for axes in (power, charge):
        axes.grid(alpha=0.25)
    figure.savefig(path, dpi=110)
