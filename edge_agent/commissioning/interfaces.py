"""Checks the files that the interfaces need, and says what each will expose. It opens no connection."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator

from edge_agent.commissioning.check import Verdict
from edge_agent.config.northbound import HttpTable, MqttTable, ScadaTable
from edge_agent.config.notify import NotifyTable
from edge_agent.config.schema import SiteFile
from edge_agent.errors import UserError
from edge_agent.northbound.access import Access
from edge_agent.northbound.broker import Broker


def check_interfaces(file: SiteFile) -> Iterator[Verdict]:
    checks = {
        "http": file.http and _of_http(file.http),
        "scada": file.scada and _of_scada(file.scada),
        "mqtt": file.mqtt and _of_mqtt(file.mqtt),
        "notify": file.notify and _of_notify(file.notify),
    }
    for subject, verdicts in checks.items():
        try:
            yield from verdicts or ()
        except UserError as error:
            yield Verdict("FAIL", subject, str(error))


def _of_http(table: HttpTable) -> Iterator[Verdict]:
    access = Access.load(table)
    commands = "takes commands with its token" if access.token else "is read-only"
    yield Verdict("ok", "http", f"{'https' if access.tls else 'http'}://{table.listen} {commands}")
    if not (access.tls or access.on_loopback):
        yield Verdict("note", "http", "tokens will cross the network unencrypted: add cert_file and key_file")


def _of_scada(table: ScadaTable) -> Iterator[Verdict]:
    writers = ", ".join(map(str, table.write_from))
    yield Verdict("ok", "scada", f"{table.listen} " + (f"takes commands from {writers}" if writers else "is read-only"))
    if table.listen.is_loopback and not all(client.is_loopback for client in table.write_from):
        yield Verdict("note", "scada", "no other computer can reach a loopback address: change listen")


def _of_mqtt(table: MqttTable) -> Iterator[Verdict]:
    broker = Broker.load(table)
    yield Verdict("ok", "mqtt", f"it will publish under {broker.root}/{table.site} on {broker.url} (not dialled here)")
    if broker.password and not (broker.tls or broker.url.address.is_loopback):
        yield Verdict("note", "mqtt", "the password will cross the network unencrypted: use mqtts://")


def _of_notify(table: NotifyTable) -> Iterator[Verdict]:
    from edge_agent.northbound.notify.send_process import Destination, heartbeat_url
    from edge_agent.northbound.notify.wording import subscription

    for number, each in enumerate(table.to, start=1):
        try:
            destination = Destination.load(number, each)
        except UserError as error:
            yield Verdict("FAIL", "notify", str(error))
            continue
        label, outcome = destination.label, asyncio.run(destination.examine())
        if outcome.problem:
            yield Verdict("FAIL", "notify", f"{label}: {outcome.problem}")
            continue
        yield Verdict("ok", "notify", f"{label} ({outcome.service}) gets {subscription(each)}")
        if outcome.is_exposed:
            fix = "use the scheme that ends in s, without mode=insecure"
            yield Verdict("note", "notify", f"{label} will cross the network unencrypted: {fix}")
    if heartbeat_url(table):
        yield Verdict("ok", "notify", f"the heartbeat URL is called every {table.heartbeat_s:g} s")
    yield Verdict("note", "notify", "nothing was sent here: run edge-agent notify test")
