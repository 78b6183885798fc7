"""The [http], [scada] and [mqtt] tables of the site file."""

from __future__ import annotations

from edge_agent.toml_file import Table


class HttpTable(Table):
    listen: str | None = None


class ScadaTable(Table):
    pass


class MqttTable(Table):
    pass
