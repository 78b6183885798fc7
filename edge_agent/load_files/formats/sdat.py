"""Swiss SDAT (ebIX E66): each MeteringData has a metering point, a start, a resolution and numbered observations."""

from __future__ import annotations

from collections import defaultdict
from datetime import UTC, datetime

from edge_agent.load_files.clock_changes import at_starts
from edge_agent.load_files.formats.channels import Channel, QualityField
from edge_agent.load_files.formats.xml_elements import elements
from edge_agent.load_files.hints import BadFile, Hints
from edge_agent.load_files.quality import Quality
from edge_agent.load_files.series import Form, ReadLog, Series, printable, require_few
from edge_agent.load_files.words import Flow, Meaning, coded, unit_of_code

_FLOWS: dict[str, Flow] = {"ConsumptionMeteringPoint": "import", "ProductionMeteringPoint": "export"}
_CONDITIONS: dict[str, Quality] = {"21": "estimated", "56": "estimated"}
_SECONDS = {"MIN": 60, "HUR": 3600, "DAY": 86_400}


def read_sdat(text: str, hints: Hints, log: ReadLog) -> list[Series]:
    channels: dict[tuple[str, str, str], Channel] = defaultdict(Channel)
    fields: dict[str, str] = {}
    for path, value, _ in elements(text):
        name = path[-1]
        if name in ("Sequence", "Volume", "Condition", "StartDateTime", "Unit", "MeasureUnit", "Resolution") and value:
            fields[name] = value
        elif name == "VSENationalID":
            fields |= {"point": value, "kind": path[-2]}
        elif name == "Observation":
            try:
                first = datetime.fromisoformat(fields["StartDateTime"])
                step_s = int(fields["Resolution"][:9]) * _SECONDS[fields["Unit"]]
                end_s = (
                    first.replace(tzinfo=first.tzinfo or UTC).timestamp() + int(fields.pop("Sequence")[:12]) * step_s
                )
                channel = channels[fields["point"], fields["kind"], fields["MeasureUnit"]]
                channel.add(float(fields.pop("Volume", "nan")), end_s - step_s, end_s, fields.pop("Condition", ""))
            except (KeyError, ValueError) as error:
                raise BadFile(f"an observation is incomplete or damaged ({error!s:.60}): download it again") from error
            require_few(len(channels))
    found = []
    for (point, kind, unit_code), channel in channels.items():
        unit, flow = unit_of_code(unit_code), _FLOWS.get(kind)
        meaning = coded(unit, flow, point) if flow else Meaning(unit=unit).having("unclear")
        name = printable(f"{point} {flow or kind} {unit_code}")
        found += channel.series(name, meaning, Form("SDAT"), QualityField("Condition", _CONDITIONS), hints, log)
    return [at_starts(each, hints.zone) for each in found]
