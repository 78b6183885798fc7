"""`edge-agent inspect`"""

from __future__ import annotations

import textwrap
from typing import Any

from edge_agent.cli import study_options as shared
from edge_agent.cli.options import Json, print_json

MAX_GAPS_LISTED = 100


def inspect(
    file: shared.LoadFile,
    unit: shared.Unit = None,
    stamps: shared.Stamps = None,
    dates: shared.Dates = None,
    decimal: shared.Decimal = None,
    column: shared.Column = None,
    timezone: shared.Timezone = None,
    as_json: Json = False,
) -> None:
    """Say what was understood of a load file."""
    from edge_agent.load_files.reader import read_readings
    from edge_agent.study.trace import Trace

    hints = shared.hints_from(unit, stamps, dates, decimal, column, timezone)
    local_s, import_kw, export_kw, step_s, gaps, origin = read_readings(file, hints)
    found = {
        "layout": origin.layout,
        "unit": origin.unit,
        "stamps": origin.stamps,
        "timezone": origin.zone,
        "intervals": len(local_s),
        "interval_minutes": step_s / 60 if step_s % 60 else step_s // 60,
        "first_start": Trace.stamp(local_s[0]),
        "last_start": Trace.stamp(local_s[-1]),
        "missing_intervals": sum(steps for _, steps in gaps),
        "gaps": [{"start": Trace.stamp(start_s), "intervals": steps} for start_s, steps in gaps[:MAX_GAPS_LISTED]],
        "total_kwh": float(import_kw.sum()) * step_s / 3600,
        "export_kwh": float(export_kw.sum()) * step_s / 3600,
        "peak_kw": float(import_kw.max()),
        "peak_start": Trace.stamp(local_s[import_kw.argmax()]),
        "notes": origin.notes,
    }
    print_json(found) if as_json else _print(found)


def _print(found: dict[str, Any]) -> None:
    def when(stamp: str) -> str:
        return stamp[:16].replace("T", " ")

    marks = {"start": "the start of each step", "end": "the end of each step"}.get(
        found["stamps"], "given by the columns"
    )
    gaps = ", ".join(f"{gap['intervals']:,} from {when(gap['start'])}" for gap in found["gaps"][:3])
    rows = [
        ("Layout", found["layout"]),
        ("Unit", found["unit"]),
        ("Steps", f"{found['intervals']:,} of {found['interval_minutes']:g} minutes"),
        ("Span", f"{when(found['first_start'])} to {when(found['last_start'])}"),
        ("Times", f"{marks}; {found['timezone']}"),
        (
            "Gaps",
            f"{found['missing_intervals']:,} steps: {gaps}{', and more' * (len(found['gaps']) > 3)}"
            if gaps
            else "none",
        ),
        ("Import", f"{found['total_kwh']:,.3f} kWh"),
        ("Export", f"{found['export_kwh']:,.3f} kWh"),
        ("Peak", f"{found['peak_kw']:,.3f} kW, from {when(found['peak_start'])}"),
        *(("Note", note) for note in found["notes"]),
    ]
    for label, text in rows:
        print(textwrap.fill(f"{label:<8}{text}", 100, subsequent_indent=" " * 8, break_on_hyphens=False))
