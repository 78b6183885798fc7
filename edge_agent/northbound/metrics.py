"""The status as Prometheus metrics. What is missing or stale has no sample, so that it is never read as 0."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from edge_agent.northbound.status_cache import MODES, StatusCache

PREFIX = "edge_agent_"
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SITE = {
    "grid_kw": "Import at the meter",
    "storage_kw": "Discharge; negative while charging",
    "load_kw": "The load without the storage",
    "setpoint_kw": "The command to the storage",
    "soc_pct": "The state of charge",
    "energy_left_kwh": "What this window can still use",
    "level_kw": "The average import that this interval is held to",
    "charge_ceiling_kw": "The import that recharging stays under",
    "period_peak_kw": "The billing period's highest interval",
    "period_peak_without_kw": "That peak without the storage",
    "period_saving": "Money saved on demand charges in this period",
    "period_bill_saving": "Money saved on the whole bill in this period, less wear",
    "hindsight_kw": "The lowest peak that perfect foresight could have reached",
    "ratio": "The guarantee, as a multiple of that",
    "bound_kw": "The guarantee as it stands",
    "worst_kw": "The highest that the period's peak can be when this window closes",
    "shadow_peak_kw": "In shadow mode, the peak as it would have been",
    "in_control": "1 while the agent commands the storage",
    "shadow": "1 in shadow mode",
}
_INTERVAL = {
    "heading_kw": "The average import that this interval is heading for",
    "billed": "1 if this interval counts for a demand charge",
}
_UNIT = {key: _SITE[key] for key in ("storage_kw", "setpoint_kw", "soc_pct", "energy_left_kwh")}
_CHARGE = {
    "active": "1 inside this charge's window",
    "peak_kw": "This charge's peak in its period",
    "peak_without_kw": "That peak without the storage",
    "floor_kw": "The demand that this charge bills in any case",
}


class Metrics:
    """`broker_connected` gives None if no broker is configured."""

    def __init__(self, status_cache: StatusCache, broker_connected: Callable[[], bool | None]) -> None:
        self._status_cache = status_cache
        self._broker_connected = broker_connected

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        status_cache, sample = self._status_cache, self._status_cache.latest
        stale, status = status_cache.is_stale(sample), sample.status
        yield CounterMetricFamily(PREFIX + "polls", "Polls since the start", sample.polls)
        yield from _gauge("status_age_seconds", "Time since the latest poll", status_cache.age_s(sample))
        yield from _gauge("stale", "1 if the control loop has stopped polling", stale)
        yield from _gauge("mqtt_connected", "1 while connected to the broker", self._broker_connected())
        if stale:
            return
        modes = [(mode, mode == status["mode"]) for mode in dict.fromkeys([*MODES, status["mode"]])]
        yield from _labelled("mode", "1 for the present mode", "mode", modes)
        yield from _gauge("alarms", "How many alarms are raised", len(status["alarms"]))
        critical = sum(alarm["severity"] == "critical" for alarm in status["alarms"])
        yield from _gauge("critical_alarms", "How many of them put the peak at risk", critical)
        alarms = [(alarm["name"], 1) for alarm in status["alarms"]]
        yield from _labelled("alarm", "1 for each alarm that is raised", "name", alarms)
        for key, text in _SITE.items():
            yield from _gauge(key, text, status.get(key))
        for key, text in _INTERVAL.items():
            yield from _gauge(f"interval_{key}", text, (status["interval"] or {}).get(key))
        for label, rows, keys in (("unit", status["units"], _UNIT), ("charge", status.get("charges") or [], _CHARGE)):
            for key, text in keys.items():
                yield from _labelled(f"{label}_{key}", text, label, [(row["name"], row.get(key)) for row in rows])


def _gauge(name: str, text: str, value: float | None) -> Iterator[Metric]:
    if value is not None:
        yield GaugeMetricFamily(PREFIX + name, text, value)


def _labelled(name: str, text: str, label: str, values: Iterable[tuple[str, Any]]) -> Iterator[Metric]:
    family = GaugeMetricFamily(PREFIX + name, text, labels=[label])
    for key, value in values:
        if value is not None:
            family.add_metric([key], value)
    if family.samples:
        yield family
