"""How long one poll of a device keeps its link busy, worked out from its profile."""

from __future__ import annotations

from collections.abc import Iterable

from edge_agent.devices import codec
from edge_agent.devices.endpoint import Endpoint
from edge_agent.devices.link import FRAME_GAP_CHARACTERS
from edge_agent.devices.placement import place, requests_for
from edge_agent.devices.profile import Profile
from edge_agent.devices.profile_control import Write
from edge_agent.devices.sunspec import Model

TURNAROUND_S = 0.01
"""What a device on a serial line is taken to need before it replies."""
_READ_BYTES, _WRITE_BYTES = 13, 17
"""Of a request and its reply, apart from the registers."""
_MODEL_SIZE = 1000


def busy_s(profile: Profile, wanted: set[str], endpoint: Endpoint) -> tuple[float, float]:
    """Reading, and then writing, in a poll that changes the setpoint and renews it. Over TCP, only pauses count."""
    character_s = endpoint.character_s
    pause_s = max(profile.modbus.spacing_s, FRAME_GAP_CHARACTERS * character_s) + TURNAROUND_S * bool(character_s)
    if not (pause_s or profile.modbus.after_write_s):
        return 0.0, 0.0

    def read_s(registers: int) -> float:
        return pause_s + (_READ_BYTES + 2 * registers) * character_s

    numbers = dict.fromkeys(number for points in profile.points.values() for number in points[0].models[:1])
    models = {number: Model(index * _MODEL_SIZE, _MODEL_SIZE) for index, number in enumerate(numbers)}
    placed = [each for name, each in place(profile, 1, models).items() if name in wanted]
    requests = requests_for(placed, profile.modbus)
    reading_s = sum(read_s(len(request.span)) for request in requests if not request.every_s)
    reading_s += max((read_s(len(request.span)) for request in requests if request.every_s), default=0.0)
    writing_s = 0.0
    for write in _busiest_writes(profile):
        registers = codec.size(profile.points[write.point][0].type)
        writing_s += 2 * registers * character_s + write.verify * read_s(registers)
        writing_s += 0.0 if write.with_next else max(pause_s, profile.modbus.after_write_s) + _WRITE_BYTES * character_s
    return reading_s, writing_s


def _busiest_writes(profile: Profile) -> Iterable[Write]:
    if not (control := profile.control):
        return []
    writes = control.update + [write for write in control.renewal if write not in control.update] + control.every_poll
    return [write for write in writes if write.applies("discharging") and not write.if_changed]
