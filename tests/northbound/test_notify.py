"""Notifications, to a real mail server and a real web server."""

import asyncio
import base64
import json
import socket
import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC, datetime

import pytest
from structlog.testing import capture_logs

from edge_agent.config.loading import load_site
from edge_agent.database.database import Database
from edge_agent.database.outbox import load_told
from edge_agent.database.rows import Batch
from edge_agent.errors import UserError
from edge_agent.northbound.notify import notifier, send_process, sender
from edge_agent.northbound.notify.send_process import Message
from edge_agent.northbound.status_cache import StatusCache
from tests.northbound.inboxes import SECRET, Mailbox, WebInbox, free_port
from tests.northbound.room import Room, until, with_tables
from tests.rig import DAY_S, NOON_S, interval, site_file

METER_LOST = {"name": "meter_lost", "severity": "critical", "message": "the meter is lost: check its link"}
PRICES = {"name": "prices", "severity": "warning", "message": "the prices have run out: replace the file"}


@pytest.fixture
def mail():
    with Mailbox() as mailbox:
        yield mailbox


@pytest.fixture
def web():
    with WebInbox() as inbox:
        yield inbox


@pytest.fixture
def in_process(monkeypatch):
    """The same sender, without a new interpreter for each message."""

    async def carry_out(job):
        return send_process.Outcome(**await asyncio.to_thread(sender.carry_out, job))

    monkeypatch.setattr(send_process, "_in_child", carry_out)


def notify_table(folder, *urls, keys="", heartbeat=None):
    text = '[notify]\nsite = "Plant 7"\n'
    if heartbeat:
        (folder / "heartbeat").write_text(heartbeat)
        text += 'heartbeat_url_file = "heartbeat"\n'
    for number, url in enumerate(urls):
        (folder / f"url-{number}").write_text(url + "\n")
        text += f'[[notify.to]]\nurl_file = "url-{number}"\n{keys}\n'
    return text


def site_with(folder, *urls, **more):
    return site_file(folder, with_tables(notify_table(folder, *urls, **more)))


class Gateway:
    """A notifier with a real database, whose status and clock a test sets. It stands in for the agent."""

    def __init__(self, config):
        self.file = load_site(config).file
        self.records = Database(config.parent, self.file.demand_charge, "anytime")
        self.now_s, self.events, self.saves, self.is_disk_full = NOON_S, [], 0, False
        self.status = {"mode": "shaving", "shadow": False, "override": None, "alarms": []}
        self.charge = {"name": "on-peak", "unit": "kW", "peak_kw": 0, "peak_without_kw": 480, "floor_kw": 0}
        self.status_cache = StatusCache({}, self.monotonic_s)
        self.restart()

    def restart(self):
        self.notifier = notifier.Notifier(self.file, self, load_told(self.records), lambda *e: self.events.append(e))

    def monotonic_s(self):
        return self.now_s

    async def database(self, job):
        if self.is_disk_full:
            raise UserError("the disk is full")
        self.saves += 1
        return job(self.records)

    async def run(self, seconds, step_s=10, **status):
        self.status |= status
        for _ in range(seconds // step_s):
            self.now_s += step_s
            time = datetime.fromtimestamp(self.now_s, UTC).isoformat()
            self.status_cache.post(self.status | {"time": time, "charges": [self.charge | {"period": time[:7]}]})
            async with asyncio.TaskGroup() as tasks:
                self.notifier.look(self.status_cache.latest, tasks)


async def test_a_dead_destination_gets_one_message_for_its_backlog_and_the_other_gets_none_twice(
    tmp_path, web, in_process
):
    mail = Mailbox()
    gateway = Gateway(site_with(tmp_path, mail.url, web.url))
    for _ in range(10):
        await gateway.run(30, alarms=[METER_LOST])
        await gateway.run(30, alarms=[])
    await gateway.run(900, alarms=[PRICES])
    assert web.subjects == [
        f"Plant 7: {s}" for s in ("critical alarm meter_lost", "warning prices", "cleared meter_lost")
    ]
    assert [post["type"] for post in web.posts] == ["failure", "warning", "success"]
    assert gateway.events == [
        ("warning", "notify_failed", "[[notify.to]] #1: it refused the connection: check the URL's host and port")
    ]
    assert gateway.saves <= 8
    gateway.restart()
    await gateway.run(600)
    with mail:
        await gateway.run(2000)
    assert (mail.subjects, len(web.posts)) == (["Plant 7: warning prices; cleared meter_lost"], 3)
    text = mail.mails[0].get_content()
    assert "replace the file.\nWhat to do: Replace it." in text.replace("\r", "")
    assert "from 2025-06-02 12:00 to 2025-06-02 12:09, 10 times in all" in text
    assert gateway.events[-1] == ("info", "notify_restored", "[[notify.to]] #1 works again")


async def test_a_full_disk_does_not_keep_its_alarm_from_being_sent_once(tmp_path, web, in_process):
    gateway = Gateway(site_with(tmp_path, web.url))
    gateway.is_disk_full = True
    await gateway.run(300, alarms=[PRICES | {"name": "database"}])
    gateway.is_disk_full = False
    await gateway.run(300)
    gateway.restart()
    await gateway.run(300)
    assert web.subjects == ["Plant 7: warning database"]


async def test_one_wrong_recipient_does_not_flood_the_others(tmp_path, mail, in_process):
    gateway = Gateway(site_with(tmp_path, mail.url + ",nobody@example.com"))
    await gateway.run(1000, alarms=[METER_LOST])
    assert len(mail.mails) == 1
    assert "only some got it, as it refused the sender, a recipient" in gateway.events[0][2]


async def test_no_peak_is_told_on_a_periods_first_day_and_shadow_mode_says_would(tmp_path, web, in_process):
    gateway = Gateway(site_with(tmp_path, web.url))
    gateway.now_s, gateway.charge["peak_kw"] = NOON_S - DAY_S, 312.5
    await gateway.run(12 * 3600, 900, shadow=True)
    assert not web.posts
    await gateway.run(2 * 3600, 900)
    assert web.subjects == ["Plant 7: new peak 312.5 kW"]
    assert "would be 312.5 kW with the agent in control. Without the battery, it is 480.0" in web.posts[0]["message"]


async def test_a_statement_is_sent_once_and_one_that_is_refused_holds_up_no_alarm(
    tmp_path, mail, web, in_process, monkeypatch
):
    asked, page = [], "<p>€" + "1" * 5000

    async def statement_bytes(_site_file, month, file_format):
        asked.append(month)
        return (page if file_format == "html" else json.dumps({"summary": "It saved 5."})).encode()

    monkeypatch.setattr(notifier, "statement_bytes", statement_bytes)
    gateway, web.most_bytes = Gateway(site_with(tmp_path, mail.url, web.url)), 3000
    await gateway.run(900, 60)
    gateway.now_s += 30 * DAY_S
    gateway.restart()
    await gateway.run(900, 60)
    await gateway.run(120, 60, alarms=[PRICES])
    assert (asked, web.subjects) == (["2025-06"] * 2, ["Plant 7: warning prices"])
    web.most_bytes = 10**6
    for _ in range(2):
        gateway.restart()
        await gateway.run(900, 60)
    assert mail.subjects == web.subjects[::-1] == ["Plant 7: statement for 2025-06", "Plant 7: warning prices"]
    [attached] = mail.mails[0].iter_attachments()
    assert (attached.get_filename(), attached.get_payload(decode=True).decode()) == ("statement-2025-06.html", page)
    assert base64.b64decode(web.posts[1]["attachments"][0]["base64"]).decode() == page


async def test_the_real_statement_of_a_period_that_starts_on_the_20th_is_attached(tmp_path, mail, in_process):
    tables = notify_table(tmp_path, mail.url) + "[tariff]\nread_day = 20"
    gateway = Gateway(site_file(tmp_path, with_tables(tables) | {'"state"': '"."'}))
    gateway.records.save(Batch(intervals={(False, NOON_S): interval(NOON_S, 480, 100)}))
    await gateway.run(900, 60)
    gateway.now_s += 17 * DAY_S
    await gateway.run(900, 60)
    assert not mail.mails
    gateway.now_s += DAY_S
    await gateway.run(900, 60)
    assert mail.subjects == ["Plant 7: statement for 2025-05"]
    assert "by 100.0 kW" in mail.mails[0].get_body("plain").get_content()
    assert "<html" in next(mail.mails[0].iter_attachments()).get_content()


async def test_a_statement_that_cannot_be_drawn_up_is_reported(tmp_path, web, in_process, monkeypatch):
    async def statement_bytes(*_):
        raise UserError("nothing was recorded")

    monkeypatch.setattr(notifier, "statement_bytes", statement_bytes)
    gateway = Gateway(site_with(tmp_path, web.url))
    await gateway.run(900, 60)
    gateway.now_s += 30 * DAY_S
    await gateway.run(3600, 60)
    assert web.subjects == ["Plant 7: no statement for 2025-06"]
    assert "nothing was recorded" in web.posts[0]["message"]


async def test_names_and_reasons_stay_text(tmp_path, mail, web, in_process):
    name, why = "Süd <b>&</b> =?utf-8?q?x?=", "<img src=x>\r\nBcc: b@example.com @everyone <!channel> {x} %s"
    config = site_with(tmp_path, mail.url + "&format=html", f"mmost://{web.place}")
    config.write_text(config.read_text().replace("Plant 7", name))
    override = {"action": "idle", "until": "2025-06-02T13:00", "who": "ann", "why": why}
    await Gateway(config).run(30, alarms=[PRICES], override=override)
    [message], [post] = mail.mails, web.posts
    assert message["Subject"].replace(sender.WORD_JOINER, "") == f"{name}: warning prices"
    assert message["Bcc"] is None
    assert "&lt;img" in message.get_body("html").get_content()
    assert "<img" not in message.get_body("html").get_content()
    assert "everyone" in post["text"]
    assert "@everyone" not in post["text"]
    assert "<!channel" not in post["text"].replace("\\", "")


async def test_the_heartbeat_needs_a_loop_that_works(tmp_path, web, in_process, monkeypatch):
    monkeypatch.setattr(notifier, "LOOK_EVERY_S", 0.001)
    gateway = Gateway(site_with(tmp_path, heartbeat=f"http://{web.place}"))
    await gateway.run(50)
    assert not web.paths
    await gateway.run(600)
    assert web.paths == [f"/{SECRET}"] * 2
    await gateway.run(900, alarms=[METER_LOST | {"name": "control_step"}])
    assert len(web.paths) == 2
    gateway.status_cache.post(gateway.status_cache.latest.status | {"alarms": []})
    serving = asyncio.create_task(gateway.notifier.serve())
    await until(lambda: len(web.paths) == 3 and gateway.notifier._heartbeat.task is None)
    for _ in range(20):  # Time passes without a poll.
        gateway.now_s += 300
        await asyncio.sleep(0.002)
        assert gateway.notifier._heartbeat.task is None
    assert len(web.paths) == 3
    serving.cancel()


async def test_the_agent_mails_an_alarm_beside_a_hung_server_and_kills_that_sender_as_it_stops(
    tmp_path, mail, monkeypatch
):
    monkeypatch.setattr(notifier, "LOOK_EVERY_S", 0.01)
    monkeypatch.setattr(notifier, "GATHER_S", 0)
    room = Room(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as hung, capture_logs() as logs:
        hung.settimeout(30)
        tables = notify_table(tmp_path, f"json://127.0.0.1:{hung.getsockname()[1]}/{SECRET}", mail.url, f"x://{SECRET}")
        async with room.open(tables):
            room.agent.persistence.recorder.database.damage = "the database was damaged"
            await room.advance(10)
            connection, _ = await asyncio.to_thread(hung.accept)
            await until(lambda: mail.mails and any(log["event"] == "notify_failed" for log in logs))
        with connection:
            connection.settimeout(5)
            assert connection.makefile("rb").read().startswith(b"POST")  # It ends, so the sender has gone.
    assert mail.subjects == ["Plant 7: warning database_damaged"]
    assert "correct it with edge-agent set-peak" in mail.mails[0].get_content()
    [(problem,)] = room.rows("SELECT message FROM events WHERE event = 'notify_failed'")
    assert problem.startswith("[[notify.to]] #3: the file holds no URL")
    with closing(sqlite3.connect(tmp_path / "state" / "edge-agent.db")) as database:
        assert SECRET not in str(logs) + "".join(database.iterdump())


async def test_a_sender_that_does_not_finish_is_given_up(monkeypatch):
    monkeypatch.setattr(send_process, "TIMEOUT_S", 0)
    outcome = await send_process.Destination("a", None, f"json://127.0.0.1:{free_port()}").send(Message("a", "b"))
    assert not outcome.delivered
    assert "did not finish" in outcome.problem


def test_the_test_command_names_each_cause_and_no_secret(tmp_path, mail, web, cli, in_process):
    causes = {
        mail.url: "the E-Mail server took the message",
        mail.url.replace(SECRET, SECRET + "x"): "refused the login",
        mail.url.replace("mailto:", "mailtos:"): "does not speak TLS",
        web.url: "HTTP status 503",
        web.url.replace("json:", "jsons:"): "does not speak TLS",
        f"json://127.0.0.1:{free_port()}/{SECRET}": "refused the connection",
        f"https://{web.place}": "write jsons://",
        SECRET: "holds no URL",
    }
    web.status = 503
    code, out, err = cli(
        "notify", "test", "--json", "--config", site_with(tmp_path, *causes, heartbeat=f"http://{web.place}")
    )
    for check, cause in zip(json.loads(out)["checks"], [*causes.values(), "HTTP status 503"], strict=True):
        assert cause in check["text"]
    assert (code, mail.subjects) == (1, ["Plant 7: test"])
    assert SECRET not in out + err
    assert "has no [notify] table" in cli("notify", "test", "--config", site_file(tmp_path))[2]


def test_check_reads_each_url_and_sends_nothing(tmp_path, web, cli, in_process):
    urls = (web.url, f"json://example.com/{SECRET}", f"tgram://{SECRET}", "", f"{web.url}, {web.url}")
    config = site_with(tmp_path, *urls, keys='severity = "critical"\npeaks = false', heartbeat=SECRET)
    code, out, err = cli("check", "--offline", "--json", "--config", config)
    checks = [each for each in json.loads(out)["checks"] if each["subject"] == "notify"]
    assert [each["outcome"] for each in checks] == ["ok", "ok", "note", "fail", "fail", "fail", "fail"]
    assert checks[0]["text"] == "[[notify.to]] #1 (JSON) gets critical alarms, statements"
    assert (code, web.paths) == (1, [])
    assert SECRET not in out + err


@pytest.mark.parametrize(
    ("table", "fix"),
    [
        ('[notify]\nto = ["URL"]', "headed [[notify.to]]"),
        ('[notify]\nto = "URL"', "headed [[notify.to]]"),
        ('[notify.to]\nurl_file = "URL"', "headed [[notify.to]]"),
        ('[[notify.to]]\nurl_file = "URL"', "put that in a file"),
        ('[[notify.to]]\nurl = "URL"', "url_file"),
        ('[notify]\nheartbeat_url_file = "URL"', "put that in a file"),
        ("[notify]", "it would tell nobody"),
        ('[notify]\nsite = "a\\nBcc: b"\nheartbeat_url_file = "a"', "line break"),
        ('[[notify.to]]\nurl_file = "a"\n[[notify.to]]\nurl_file = "b/a"', "give each its own"),
    ],
)
def test_a_mistake_gets_its_fix_and_a_misplaced_url_is_never_repeated(tmp_path, cli, table, fix):
    config = site_file(tmp_path, with_tables(table.replace("URL", f"json://127.0.0.1/{SECRET}")))
    code, out, err = cli("check", "--offline", "--config", config)
    assert code == 1
    assert fix in err
    cli("support-bundle", "--config", config, "--out", tmp_path / "bundle.zip")
    with zipfile.ZipFile(tmp_path / "bundle.zip") as bundle:
        assert SECRET not in out + err + str([bundle.read(name) for name in bundle.namelist()])
