"""Asks for a replaced meter to be commissioned, since nothing else proves its sign and its scale."""

from __future__ import annotations

from edge_agent.config.loading import Site
from edge_agent.daemon.recorder import Recorder
from edge_agent.database.commissioning import has_passed_with
from edge_agent.database.conversion import METER_CHANGED_KEY, meter_identity
from edge_agent.status.alarm_kinds import Alarm, alarm


class MeterChange:
    """It looks once, because `commission` runs only while the agent is stopped."""

    def __init__(self, site: Site, recorder: Recorder) -> None:
        self.alarms: dict[str, Alarm] = {}
        has_changed = recorder.load(lambda database: database.read_state(METER_CHANGED_KEY, bool))
        if has_changed and not has_passed_with(site.state_dir, meter := meter_identity(site.file)):
            message = (
                f"the meter is now {meter}, and its sign and scale are not proved: stop the agent, and run "
                "edge-agent commission"
            )
            self.alarms = dict([alarm("meter_changed", message)])
