"""What one destination has not been told yet.

It compares the site's state with what was delivered, and queues no messages. So any backlog makes one message, and
nothing that waits can grow. Every wait is on the monotonic clock, and starts again with the agent.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from edge_agent.config.notify import DestinationTable
from edge_agent.database.outbox import AlarmRecord, Told

CLEAR_S = 600.0
"""An alarm has cleared when it has been gone this long. After a restart, one can take half of that to be raised."""
LONGEST_CLEAR_S = 6 * 3600.0
"""Each time that it comes back after that, it must stay away four times as long, up to this."""
FORGET_S = 86_400.0
PEAK_STANDS_S = 3600.0
PEAK_GAP_S = 6 * 3600.0
PEAK_RISE = 1.02
MONTH_SETTLES_S = 600.0
"""By then the last interval is saved, and a clock that was wrong at boot has been set."""

Status = dict[str, Any]


class Bulletin(NamedTuple):
    """Alarms by name, and the charges whose peak is new, as the status gives them."""

    raised: dict[str, AlarmRecord]
    cleared: dict[str, AlarmRecord]
    peaks: list[dict[str, Any]]


class News:
    def __init__(self, table: DestinationTable, told: Told) -> None:
        self.told = told
        self._table = table
        self._now_s = 0.0
        self._gone_s: dict[str, float] = {}
        self._seen: set[str] = set()
        self._peaks: dict[str, tuple[dict[str, Any], float]] = {}
        self._peak_told_s = -math.inf
        self._month: tuple[str | None, float] = (None, 0.0)

    def note_alarms(self, status: Status, now_s: float) -> None:
        self._now_s, records = now_s, self.told.alarms
        standing = {alarm["name"]: alarm for alarm in status["alarms"]}
        for name, alarm in standing.items():
            record, severity = records.get(name), alarm["severity"]
            if record and record.told != "cleared":
                record.times += record.gone is not None and name in self._seen
                record.gone, record.message = None, alarm["message"]
                record.severity = "critical" if severity == "critical" else record.severity
            elif self._table.severity in ("warning", severity):
                relapses = record.relapses + 1 if record else 0
                records[name] = AlarmRecord(severity, alarm["message"], status["time"], relapses=relapses)
            else:
                continue
            self._seen.add(name)
            self._gone_s.pop(name, None)
        for name in records.keys() - standing.keys():
            records[name].gone = records[name].gone or status["time"]
            if now_s - self._gone_s.setdefault(name, now_s) > FORGET_S and records[name].told == "cleared":
                del records[name], self._gone_s[name]

    def note_peaks(self, charges: list[dict[str, Any]], now_s: float) -> None:
        """Of the charges whose period is past its first day, on which every hour would set a peak."""
        self._now_s, earlier, self._peaks = now_s, self._peaks, {}
        for charge in charges if self._table.peaks else ():
            name, peak_kw = charge["name"], charge["peak_kw"]
            period, told_kw = self.told.peaks.get(name, ("", 0.0))
            told_kw = told_kw if period == charge["period"] else 0.0
            if peak_kw < told_kw:  # An operator has corrected it.
                self.told.peaks[name] = (period, peak_kw)
            elif peak_kw > max(PEAK_RISE * told_kw, charge["floor_kw"]):
                before, since_s = earlier.get(name, (charge, now_s))
                self._peaks[name] = (charge, since_s if before["peak_kw"] == peak_kw else now_s)

    def note_month(self, month: str, now_s: float) -> None:
        """The billing period under way, by the name that `edge-agent statement` takes."""
        self._now_s = now_s
        if month != self._month[0]:
            self._month = (month, now_s)
        if self._settled_month and month not in self.told.months_owed:
            self.told.months_owed.append(month)

    @property
    def statement_due(self) -> str | None:
        ended = [month for month in self.told.months_owed if month < (self._settled_month or "")]
        return min(ended, default=None)

    def bulletin(self) -> Bulletin | None:
        raised, cleared, now_s = {}, {}, self._now_s
        for name, record in self.told.alarms.items():
            wait_s = min(CLEAR_S * 4 ** min(record.relapses, 10), LONGEST_CLEAR_S)
            if record.told != "cleared" and now_s - self._gone_s.get(name, now_s) >= wait_s:
                cleared[name] = replace(record)
            elif record.told not in ("cleared", record.severity):
                raised[name] = replace(record)
        peaks = [charge for charge, since_s in self._peaks.values() if now_s - since_s >= PEAK_STANDS_S]
        if now_s - self._peak_told_s < PEAK_GAP_S:
            peaks = []
        return Bulletin(raised, cleared, peaks) if raised or cleared or peaks else None

    def delivered(self, bulletin: Bulletin) -> None:
        """The site may have moved on while it was being sent."""
        records = self.told.alarms
        for name, sent in bulletin.raised.items():
            records[name].told = sent.severity
        for name, sent in bulletin.cleared.items():
            has_stayed_away = (records[name].gone, records[name].times) == (sent.gone, sent.times)
            records[name].told = "cleared" if has_stayed_away else None
        for charge in bulletin.peaks:
            self.told.peaks[charge["name"]] = (charge["period"], charge["peak_kw"])
            self._peaks.pop(charge["name"], None)
            self._peak_told_s = self._now_s

    @property
    def _settled_month(self) -> str | None:
        month, since_s = self._month
        return month if self._table.statement and self._now_s - since_s >= MONTH_SETTLES_S else None
