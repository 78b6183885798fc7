"""The subjects and bodies of messages, as plain text."""

from __future__ import annotations

from typing import Any

from edge_agent.config.notify import DestinationTable
from edge_agent.database.outbox import AlarmRecord
from edge_agent.northbound.notify.news import Bulletin, Status
from edge_agent.northbound.notify.send_process import Message
from edge_agent.status.alarm_kinds import KINDS
from edge_agent.tariff.periods import spoken

NAMES_IN_SUBJECT = 3


def of_bulletin(site: str, bulletin: Bulletin, status: Status) -> Message:
    raised = dict(sorted(bulletin.raised.items(), key=lambda item: (item[1].severity, item[0])))
    critical = [name for name, record in raised.items() if record.severity == "critical"]
    headings = {
        "critical alarm": critical,
        "warning": [name for name in raised if name not in critical],
        "cleared": list(bulletin.cleared),
        "new peak": [f"{charge['peak_kw']:,.1f} {charge['unit']}" for charge in bulletin.peaks],
    }
    subject = "; ".join(f"{heading} {_listed(names)}" for heading, names in headings.items() if names)
    paragraphs = [
        *(_raised(name, record) for name, record in raised.items()),
        *(_cleared(name, record) for name, record in bulletin.cleared.items()),
        *(_peak(charge, status["shadow"]) for charge in bulletin.peaks),
        _present(status),
    ]
    message = Message(f"{site}: {subject}", "\n\n".join(paragraphs))
    return message._replace(
        kind="failure" if critical else "warning" if raised else "info" if bulletin.peaks else "success"
    )


def of_statement(site: str, month: str, summary: str, page: str) -> Message:
    body = f"{summary}\n\nFor the whole statement, run: edge-agent statement --month {month}"
    return Message(f"{site}: statement for {month}", body, "info", page, f"statement-{month}.html")


def of_missing_statement(site: str, month: str, reason: str) -> Message:
    body = f"It could not be drawn up: {reason}\n\nTo try again, run: edge-agent statement --month {month}"
    return Message(f"{site}: no statement for {month}", body, "warning")


def of_test(site: str, table: DestinationTable) -> Message:
    return Message(f"{site}: test", f"This is a test from edge-agent. You will get {subscription(table)}.")


def subscription(table: DestinationTable) -> str:
    alarms = {"warning": ["all alarms"], "critical": ["critical alarms"], "none": []}[table.severity]
    return ", ".join([*alarms, *["new peaks"] * table.peaks, *["statements"] * table.statement]) or "nothing"


def _raised(name: str, record: AlarmRecord) -> str:
    lines = [
        f"{record.severity.upper()} {name}, raised {_when(record.raised)}{_times(record)}",
        _sentence(record.message),
    ]
    if kind := KINDS.get(name.partition(":")[0]):  # Another release may have recorded it.
        lines.append(f"What to do: {kind.action}.")
    if record.gone:
        lines.append(f"It has been gone since {_when(record.gone)}. You will be told if it stays away.")
    return "\n".join(lines)


def _cleared(name: str, record: AlarmRecord) -> str:
    span = f"{_when(record.raised)} to {_when(record.gone)}{_times(record)}"
    return f"CLEARED {name}, {record.severity} from {span}\nIt was: {_sentence(record.message)}"


def _peak(charge: dict[str, Any], is_shadow: bool) -> str:
    peak, without = (f"{charge[key]:,.1f} {charge['unit']}" for key in ("peak_kw", "peak_without_kw"))
    heading = f"NEW PEAK of {spoken(charge['period'])}, for the demand charge {charge['name']}"
    if is_shadow:
        return f"{heading}\nIt would be {peak} with the agent in control. Without the battery, it is {without}."
    return f"{heading}\nIt is now {peak}. Without the battery, it would be {without}."


def _present(status: Status) -> str:
    alarms = ", ".join(alarm["name"] for alarm in status["alarms"]) or "none"
    lines = [f"At {_when(status['time'])}, the mode is {status['mode']}. Alarms: {alarms}."]
    if status["shadow"]:
        lines.append("The agent is in shadow mode, and commands nothing.")
    if override := status["override"]:
        why = f": {override['why']}" if override["why"] else "."
        lines.append(
            f"An override ({override['action']}) by {override['who']} lasts to {_when(override['until'])}{why}"
        )
    return "\n".join(map(_plain, lines))


def _listed(names: list[str]) -> str:
    more = len(names) - NAMES_IN_SUBJECT
    return ", ".join(names[:NAMES_IN_SUBJECT]) + (f" and {more} more" if more > 0 else "")


def _times(record: AlarmRecord) -> str:
    return f", {record.times:,} times in all" if record.times > 1 else ""


def _when(time: str | None) -> str:
    return time[:16].replace("T", " ") if time else "an unknown time"


def _sentence(text: str) -> str:
    """It keeps its first letter, which may be that of a unit's name."""
    return _plain(text).rstrip(".") + "."


def _plain(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
